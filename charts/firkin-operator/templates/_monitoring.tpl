{{/* Not empty if an object of the Prometheus operator is wanted. Takes the root, the setting and the kind. */}}
{{- define "firkin.wanted" -}}
{{- $root := index . 0 }}
{{- $enabled := toString (index . 1) }}
{{- $isDefined := $root.Capabilities.APIVersions.Has (print "monitoring.coreos.com/v1/" (index . 2)) }}
{{- if or (eq $enabled "true") (and (eq $enabled "auto") $isDefined) }}yes{{ end }}
{{- end }}

{{/* Takes the root, and further labels. */}}
{{- define "firkin.labelsWith" -}}
{{ merge (include "firkin.labels" (index . 0) | fromYaml) (index . 1 | default dict) | toYaml }}
{{- end }}
