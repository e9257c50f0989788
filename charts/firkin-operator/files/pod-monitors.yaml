# What the chart's two PodMonitors have in common in every release. The dashboards and alerts rely on these labels.
members:
  selector:
    matchLabels: { app.kubernetes.io/name: firkin }
    matchExpressions: [{ key: firkin.dev/cluster, operator: Exists }]
  endpoint:
    port: http
    relabelings:
      - { action: replace, targetLabel: job, replacement: firkin }
      # Not `cluster`, which names the Kubernetes cluster where several share one store of metrics.
      - action: replace
        targetLabel: firkin_cluster
        sourceLabels: [__meta_kubernetes_pod_label_firkin_dev_cluster]
      # An address would start new series with each new pod.
      - { action: replace, targetLabel: instance, sourceLabels: [__meta_kubernetes_pod_name] }

operator:
  endpoint:
    port: http
    # What the operator says of a cluster keeps that cluster's namespace.
    honorLabels: true
    relabelings:
      - { action: replace, targetLabel: job, replacement: firkin-operator }
      - { action: replace, targetLabel: instance, sourceLabels: [__meta_kubernetes_pod_name] }
