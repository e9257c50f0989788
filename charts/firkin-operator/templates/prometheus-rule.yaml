{{- $alerts := .Values.monitoring.alerts }}
{{- if include "firkin.wanted" (list . $alerts.enabled "PrometheusRule") }}
{{- $spec := .Files.Get "files/alerts.yaml" | fromYaml }}
{{- $names := list }}
{{- range $group := $spec.groups }}
  {{- $kept := list }}
  {{- range $rule := $group.rules }}
    {{- $names = append $names $rule.alert }}
    {{- with $alerts.runbookUrl }}
      {{- $_ := set $rule.annotations "runbook_url" (print . "#" (lower $rule.alert)) }}
    {{- end }}
    {{- if not (has $rule.alert $alerts.disabled) }}
      {{- $kept = append $kept $rule }}
    {{- end }}
  {{- end }}
  {{- $_ := set $group "rules" $kept }}
{{- end }}
{{- range $alerts.disabled }}
  {{- if not (has . $names) }}
    {{- fail (printf "monitoring.alerts.disabled: there is no alert %s; there are %s" . (join ", " $names)) }}
  {{- end }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "firkin.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "firkin.labelsWith" (list . .Values.monitoring.labels) | nindent 4 }}
spec: {{- toYaml $spec | nindent 2 }}
{{- end }}
