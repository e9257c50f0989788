{{- define "firkin.rules.clusters" -}}
- { apiGroups: [firkin.dev], resources: [firkinclusters], verbs: [get, watch] }
- { apiGroups: [firkin.dev], resources: [firkinclusters/status], verbs: [patch] }
- { apiGroups: [apps], resources: [statefulsets], verbs: [get, watch, create, patch, delete] }
- { apiGroups: [batch], resources: [jobs], verbs: [get, create, delete] }
- { apiGroups: [networking.k8s.io], resources: [networkpolicies], verbs: [get, create, patch, delete] }
- { apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [get, create, patch] }
- { apiGroups: [''], resources: [services], verbs: [get, create, patch, delete] }
- { apiGroups: [''], resources: [pods], verbs: [list, watch, delete] }
- { apiGroups: [''], resources: [persistentvolumeclaims], verbs: [list, watch, create, patch, delete] }
- { apiGroups: [''], resources: [secrets], verbs: [get, create, patch] }
- { apiGroups: [''], resources: [events], verbs: [create] }
{{- end }}

{{- define "firkin.rules.election" -}}
- { apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create] }
- { apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [{{ include "firkin.name" . }}], verbs: [get, update] }
{{- end }}

{{- define "firkin.rules.nodes" -}}
- { apiGroups: [''], resources: [nodes], verbs: [list, watch] }
{{- end }}

apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "firkin.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "firkin.labels" . | nindent 4 }}
{{ include "firkin.role" (dict "root" . "name" "clusters" "namespace" .Values.watchNamespace) }}
{{ include "firkin.role" (dict "root" . "name" "election" "namespace" .Release.Namespace) }}
{{- if .Values.watchNodes }}
{{ include "firkin.role" (dict "root" . "name" "nodes" "namespace" "") }}
{{- end }}
