{{- $monitoring := .Values.monitoring }}
{{- if include "firkin.wanted" (list . $monitoring.podMonitors.enabled "PodMonitor") }}
{{- $monitors := .Files.Get "files/pod-monitors.yaml" | fromYaml }}
{{- $timing := dict "interval" $monitoring.podMonitors.interval }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "firkin.name" . }}-members
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "firkin.labelsWith" (list . $monitoring.labels) | nindent 4 }}
spec:
  {{- with .Values.watchNamespace }}
  namespaceSelector: { matchNames: [{{ quote . }}] }
  {{- else }}
  namespaceSelector: { any: true }
  {{- end }}
  selector: {{- toYaml $monitors.members.selector | nindent 4 }}
  podMetricsEndpoints: {{- merge $monitors.members.endpoint $timing | list | toYaml | nindent 4 }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "firkin.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "firkin.labelsWith" (list . $monitoring.labels) | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "firkin.selector" . | nindent 6 }}
  podMetricsEndpoints: {{- merge $monitors.operator.endpoint $timing | list | toYaml | nindent 4 }}
{{- end }}
