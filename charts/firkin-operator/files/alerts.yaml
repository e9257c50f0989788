# A rule file for Prometheus, and the body of the chart's PrometheusRule. docs/runbooks.md has an entry for each alert.
groups:
  - name: firkin-cluster
    rules:
      # Dead members export nothing, and deleted pods are not even targets. So the second half asks the targets and the
      # operator which clusters there should be. Both halves have the same labels, so the wait carries over.
      - alert: FirkinNoLeader
        expr: |
          group by (namespace, firkin_cluster) (max by (namespace, firkin_cluster, shard) (firkin_shard_has_leader) == 0)
          or
          (
            group by (namespace, firkin_cluster) (up{job="firkin"} or firkin_operator_cluster_members)
            unless on (namespace, firkin_cluster) firkin_shard_has_leader
          )
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A shard has no leader, or no member of the cluster answers.
          description: 'Commands to {{ $labels.namespace }}/{{ $labels.firkin_cluster }} fail.'

      # A cluster of one or two never has a voter to spare, so there must also be one missing.
      - alert: FirkinQuorumAtRisk
        expr: |
          group by (namespace, firkin_cluster) (
            firkin_shard_live_voters < firkin_shard_voters
            and
            firkin_shard_live_voters <= floor(firkin_shard_voters / 2) + 1
          )
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: A voter is missing, and the loss of one more would stop the cluster.
          description: '{{ $labels.namespace }}/{{ $labels.firkin_cluster }} has no voter to spare.'

      - alert: FirkinMemberDown
        expr: |
          group by (namespace, firkin_cluster) (up{job="firkin"} == 0 or firkin_shard_live_voters < firkin_shard_voters)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A member does not answer Prometheus, or a voter does not answer its leader.
          description: 'A member of {{ $labels.namespace }}/{{ $labels.firkin_cluster }} is down.'

      # Without any leader no member is caught up, and FirkinNoLeader says so.
      - alert: FirkinReplicaLagging
        expr: |
          count by (namespace, firkin_cluster, instance) (
            firkin_shard_caught_up == 0
            and on (namespace, firkin_cluster, shard) firkin_shard_is_leader == 1
          )
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A member does not catch up with its leader.
          description: '{{ $labels.namespace }}/{{ $labels.instance }} is behind in {{ $value }} of its shards.'

  - name: firkin-member
    rules:
      - alert: FirkinSlowSync
        expr: |
          histogram_quantile(
            0.99,
            sum by (namespace, firkin_cluster, instance, le) (rate(firkin_wal_sync_duration_seconds_bucket[5m]))
          ) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One sync of the log in a hundred takes more than 250 ms.
          description: 'The p99 of {{ $labels.namespace }}/{{ $labels.instance }} is {{ $value | humanizeDuration }}.'

      - alert: FirkinDiskFilling
        expr: |
          min by (namespace, firkin_cluster, instance) (
            firkin_disk_free_bytes / firkin_disk_size_bytes < 0.1
            or
            (
              firkin_disk_free_bytes / firkin_disk_size_bytes < 0.4
              and
              predict_linear(firkin_disk_free_bytes[6h], 24 * 3600) < 0
            )
          )
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Under 10% of a disk is free, or under 40% and it will be full within a day.
          description: '{{ $labels.namespace }}/{{ $labels.instance }} has {{ $value | humanizePercentage }} free.'

      # Each compaction may let a few writes in again, which must not end the alert.
      - alert: FirkinDiskFull
        expr: max by (namespace, firkin_cluster, instance) (max_over_time(firkin_disk_full[5m])) == 1
        labels: { severity: critical }
        annotations:
          summary: A member refuses writes that add data, for lack of room on its disk.
          description: 'The disk of {{ $labels.namespace }}/{{ $labels.instance }} is full.'

      # `increase` alone would miss what a member counted as it started, before its first scrape.
      - alert: FirkinCorruption
        expr: |
          group by (namespace, firkin_cluster, instance) (
            increase(firkin_corruptions_total[2h]) > 0
            or
            (firkin_corruptions_total > 0 and time() - process_start_time_seconds < 2 * 3600)
          )
        labels: { severity: critical }
        annotations:
          summary: A member has found damaged data on its disk in the last two hours.
          description: 'Data of {{ $labels.namespace }}/{{ $labels.instance }} failed its checksum.'

      # Digests are compared every hour, so this fires for as long as they differ.
      - alert: FirkinDigestMismatch
        expr: |
          group by (namespace, firkin_cluster) (
            increase(firkin_digest_mismatches_total[2h]) > 0
            or
            (firkin_digest_mismatches_total > 0 and time() - process_start_time_seconds < 2 * 3600)
          )
        labels: { severity: critical }
        annotations:
          summary: The replicas of a shard have differed in the last two hours.
          description: 'Members of {{ $labels.namespace }}/{{ $labels.firkin_cluster }} hold different data.'

      - alert: FirkinCompactionBehind
        expr: |
          group by (namespace, firkin_cluster, instance) (
            (firkin_shard_dead_bytes > 2 ^ 28 and firkin_shard_dead_bytes > 3 * firkin_shard_live_bytes)
            or
            increase(firkin_compaction_failures_total[15m]) > 0
          )
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: Over 256 MiB and three quarters of a shard are dead, or compaction keeps failing.
          description: '{{ $labels.namespace }}/{{ $labels.instance }} does not reclaim its dead records.'

      - alert: FirkinMemoryNearLimit
        expr: |
          max by (namespace, firkin_cluster, instance) (
            firkin_key_memory_bytes / firkin_key_memory_limit_bytes > 0.85
            or
            process_resident_memory_bytes / firkin_memory_limit_bytes > 0.9
          )
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Keys take over 85% of the memory for them, or the process over 90% of its limit.
          description: '{{ $labels.namespace }}/{{ $labels.instance }} is at {{ $value | humanizePercentage }}.'

      - alert: FirkinMemoryFull
        expr: max by (namespace, firkin_cluster, instance) (max_over_time(firkin_memory_full[5m])) == 1
        labels: { severity: critical }
        annotations:
          summary: A member refuses new keys, for lack of memory.
          description: 'The memory of {{ $labels.namespace }}/{{ $labels.instance }} is full.'

      # It asks the members what they serve, so it also finds one that has not taken up a renewal.
      - alert: FirkinCertificateExpiring
        expr: |
          min by (namespace, firkin_cluster, listener) (firkin_certificate_expiry_timestamp_seconds) - time()
          < 14 * 24 * 3600
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A member's certificate, or its CA, expires within 14 days.
          description: 'Renew the {{ $labels.listener }} certificate of {{ $labels.namespace }}/{{ $labels.firkin_cluster }}.'

  - name: firkin-operator
    rules:
      - alert: FirkinOperatorDown
        expr: absent(firkin_operator_leader == 1)
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: No operator is at work, or Prometheus does not scrape it.
          description: Clusters go on serving and failing over, but are not changed, repaired or backed up.

      - alert: FirkinOperatorFailing
        expr: |
          sum by (namespace, firkin_cluster) (rate(firkin_operator_reconciles_total{result="error"}[10m]))
          >
          sum by (namespace, firkin_cluster) (rate(firkin_operator_reconciles_total{result="success"}[10m]))
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Most of the operator's passes over a cluster fail.
          description: 'The operator makes no progress with {{ $labels.namespace }}/{{ $labels.firkin_cluster }}.'

      - alert: FirkinClusterStalled
        expr: max by (namespace, firkin_cluster) (firkin_operator_cluster_condition{condition="Stalled"}) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The operator cannot go on without a person.
          description: 'The status of {{ $labels.namespace }}/{{ $labels.firkin_cluster }} says why.'

      - alert: FirkinBackupTooOld
        expr: time() - max by (namespace, firkin_cluster) (firkin_operator_backup_due_timestamp_seconds) > 2 * 3600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A scheduled backup has not succeeded within two hours of its time.
          description: >-
            {{ $labels.namespace }}/{{ $labels.firkin_cluster }} was due for one {{ $value | humanizeDuration }} ago.
