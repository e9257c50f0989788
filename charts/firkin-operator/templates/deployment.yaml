apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "firkin.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "firkin.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- include "firkin.selector" . | nindent 6 }}
  template:
    metadata:
      # A cluster's NetworkPolicy knows the operator by firkin.dev/operator.
      labels: {{- merge (dict "firkin.dev/operator" "true") (include "firkin.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations: {{ toJson .Values.podAnnotations }}
    spec:
      serviceAccountName: {{ include "firkin.name" . }}
      enableServiceLinks: false
      {{- with pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
      {{- toYaml . | nindent 6 }}
      {{- end }}
      securityContext: {{ toJson .Values.podSecurityContext }}
      containers:
        - name: operator
          image: {{ include "firkin.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [firkin-operator]
          args:
            - --image={{ include "firkin.image" . }}
            - --lease-namespace={{ .Release.Namespace }}
            - --lease-name={{ include "firkin.name" . }}
            - --log-level={{ .Values.logLevel }}
            {{- with .Values.watchNamespace }}
            - --namespace={{ . }}
            {{- end }}
            {{- if not .Values.watchNodes }}
            - --no-watch-nodes
            {{- end }}
          ports:
            - { name: http, containerPort: 9121 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 1
            failureThreshold: 180
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson .Values.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
