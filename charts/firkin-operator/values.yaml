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
