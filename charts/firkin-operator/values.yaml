# The image of the operator, and of every member whose resource names no other. Build it from the Dockerfile.
image:
  repository: localhost/firkin
  # By default, the chart's appVersion.
  tag: ''
  pullPolicy: IfNotPresent
imagePullSecrets: []

# One operator works at a time. A second takes over within 20 seconds if the first one's node fails.
replicas: 1

# The one namespace to serve. If empty, all of them.
watchNamespace: ''

# Read nodes, so that leaders leave a node as soon as it is cordoned. This needs a ClusterRole even for one namespace.
watchNodes: true

crd:
  # Set to false in every release but one, or where the definition is installed by other means.
  install: true

logLevel: info

# See docs/monitoring.md. `auto` makes an object if the Prometheus operator's definition of its kind is installed.
monitoring:
  # For the PodMonitors and the PrometheusRule. kube-prometheus-stack selects them by `release: <its release's name>`.
  labels: {}
  podMonitors:
    enabled: auto
    interval: 15s
  alerts:
    enabled: auto
    # The names of alerts to leave out.
    disabled: []
    # Where your people read docs/runbooks.md. Each alert then links to its own entry.
    runbookUrl: ''
  dashboards:
    enabled: true
    # By default, the release's.
    namespace: ''
    # What Grafana's sidecar looks for.
    labels: { grafana_dashboard: '1' }
    annotations: {}

resources:
  requests: { cpu: 50m, memory: 192Mi }
  limits: { memory: 512Mi }

podLabels: {}
podAnnotations: {}
podSecurityContext:
  runAsNonRoot: true
  seccompProfile: { type: RuntimeDefault }
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ''
