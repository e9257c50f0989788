{{- $dashboards := .Values.monitoring.dashboards }}
{{- if $dashboards.enabled }}
{{- range $path, $_ := .Files.Glob "files/dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "firkin.name" $ }}-dashboard-{{ base $path | trimSuffix ".json" }}
  namespace: {{ $dashboards.namespace | default $.Release.Namespace | quote }}
  labels: {{- include "firkin.labelsWith" (list $ $dashboards.labels) | nindent 4 }}
  annotations: {{ toJson $dashboards.annotations }}
data:
  {{- /* The sidecar puts the files of all ConfigMaps in one folder. */}}
  firkin-{{ base $path }}: {{ $.Files.Get $path | toJson }}
{{- end }}
{{- end }}
