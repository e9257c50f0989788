{{- /* Generated from operator/resource by `npm run generate`. As a template, `helm upgrade` updates it. */ -}}
{{- if .Values.crd.install }}
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: firkinclusters.firkin.dev
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: firkin.dev
  names:
    kind: FirkinCluster
    plural: firkinclusters
    singular: firkincluster
    shortNames:
      - firkin
  scope: Namespaced
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
        scale:
          specReplicasPath: .spec.members
          statusReplicasPath: .status.members
          labelSelectorPath: .status.selector
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: State
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Members
          type: integer
          jsonPath: .spec.members
        - name: Healthy
          type: integer
          jsonPath: .status.readyMembers
        - name: Leader
          type: string
          jsonPath: .status.leader
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Shards
          type: integer
          jsonPath: .spec.shards
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
              properties:
                name:
                  type: string
                  maxLength: 253
            spec:
              default: {}
              type: object
              properties:
                members:
                  default: 3
                  description: The number of voters. Three survive the loss of one, five of two. kubectl scale sets this.
                  type: integer
                  minimum: 1
                  maximum: 9
                readReplicas:
                  default: 0
                  description: The number of non-voters behind the Service NAME-read. They serve READONLY connections.
                  type: integer
                  minimum: 0
                  maximum: 16
                shards:
                  default: 4
                  description: The number of shards, each with its own Raft group. It cannot change.
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: shards cannot change once the cluster exists
                  type: integer
                  minimum: 1
                  maximum: 64
                image:
                  description: The members' image; by default, the operator's own.
                  type: string
                  minLength: 1
                imagePullPolicy:
                  default: IfNotPresent
                  description: As in a container.
                  type: string
                  enum:
                    - Always
                    - IfNotPresent
                    - Never
                imagePullSecrets:
                  description: As in a pod.
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        type: string
                        description: The name of a Secret in this namespace.
                    required:
                      - name
                resources:
                  default:
                    requests:
                      cpu: 100m
                      memory: 1Gi
                    limits:
                      memory: 1Gi
                  description: "Of each member. It plans its memory by the limit, or else by the request: at least 256Mi."
                  type: object
                  properties:
                    requests:
                      description: As in a container.
                      type: object
                      additionalProperties:
                        x-kubernetes-int-or-string: true
                        pattern: ^[0-9]+(\.[0-9]+)?(m|k|[MGTP]|[KMGTP]i)?$
                    limits:
                      description: As in a container.
                      type: object
                      additionalProperties:
                        x-kubernetes-int-or-string: true
                        pattern: ^[0-9]+(\.[0-9]+)?(m|k|[MGTP]|[KMGTP]i)?$
                settings:
                  default: {}
                  description: Settings of the server, by the names of their flags, such as sync or segment-bytes.
                  maxProperties: 64
                  x-kubernetes-validations:
                    - rule: self.all(name, name.matches('^[a-z][a-z0-9-]*$'))
                      message: a setting is named as its flag is, without the leading dashes, such as segment-bytes
                    - rule: '["admin-password-file","advertise","bind","compaction-dead-ratio","config","data-dir","http-port","insecure-peers","password-file","peer-bind","peer-ca-file","peer-cert-file","peer-key-file","peer-port","port","shards","tls-cert-file","tls-client-ca-file","tls-key-file","tls-only","tls-port"].all(name,
                        !(name in self))'
                      message: the operator itself sets admin-password-file, advertise, bind, compaction-dead-ratio, config, data-dir,
                        http-port, insecure-peers, password-file, peer-bind, peer-ca-file, peer-cert-file,
                        peer-key-file, peer-port, port, shards, tls-cert-file, tls-client-ca-file, tls-key-file,
                        tls-only, tls-port
                  type: object
                  additionalProperties:
                    x-kubernetes-int-or-string: true
                storage:
                  default: {}
                  type: object
                  properties:
                    size:
                      default: 10Gi
                      description: The size of each member's volume. It can grow if the StorageClass allows that, and never shrinks.
                      x-kubernetes-validations:
                        - rule: "!quantity(self).isLessThan(quantity(oldSelf))"
                          message: a volume cannot shrink
                      type: string
                      maxLength: 20
                      pattern: ^[0-9]+(\.[0-9]+)?(m|k|[MGTP]|[KMGTP]i)?$
                    storageClassName:
                      description: The StorageClass of new volumes; by default, the default one. Existing volumes keep theirs.
                      type: string
                      maxLength: 253
                    whenDeleted:
                      default: Retain
                      description: What becomes of the volumes and the generated Secrets when this resource is deleted.
                      type: string
                      enum:
                        - Retain
                        - Delete
                  description: Each member's volume.
                leadership:
                  default: {}
                  type: object
                  properties:
                    placement:
                      default: Packed
                      description: Packed keeps all leaders on one member, which suits plain clients and cross-shard commands. Spread shares
                        them out evenly, which suits cluster-aware clients.
                      type: string
                      enum:
                        - Packed
                        - Spread
                    preferredMember:
                      description: "The pod that leads whenever it is healthy: every shard if Packed, shard 0 if Spread."
                      type: string
                      maxLength: 63
                    pins:
                      default: []
                      description: Leaders of single shards. A pin overrides placement and preferredMember.
                      x-kubernetes-list-type: map
                      x-kubernetes-list-map-keys:
                        - shard
                      maxItems: 64
                      type: array
                      items:
                        type: object
                        properties:
                          shard:
                            type: integer
                            minimum: 0
                            maximum: 63
                            description: The number of a shard, from 0.
                          member:
                            type: string
                            maxLength: 63
                            description: The pod that leads it whenever it is healthy.
                        required:
                          - shard
                          - member
                  description: Where the leaders of the shards go. A failover never waits for this.
                compaction:
                  default: {}
                  type: object
                  properties:
                    deadRatio:
                      default: 0.5
                      description: Compact when this share of a member's bytes is dead, and at least 16 MiB. 0 turns that off.
                      type: number
                      minimum: 0
                      maximum: 0.95
                    schedule:
                      description: "Compact at these times: a cron expression of five fields, in UTC."
                      x-kubernetes-validations:
                        - rule: self.matches('^(@(yearly|monthly|weekly|daily|hourly)|[^ ]+( +[^ ]+){4})$')
                          message: must be a cron expression of five fields, such as "0 3 * * *"
                      type: string
                      maxLength: 100
                    request:
                      description: Any new value compacts now. status.compaction.completedRequest echoes it when all members are done.
                      type: string
                      minLength: 1
                      maxLength: 100
                  description: When dead bytes are reclaimed. Members compact one at a time, the leader last.
                auth:
                  default: {}
                  type: object
                  properties:
                    secretName:
                      description: Your own Secret with the key password, for applications; by default NAME-auth, which is generated.
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                    adminSecretName:
                      description: The same for the user admin; by default NAME-admin, which is generated.
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                    graceSeconds:
                      default: 86400
                      description: How long an old password still works after every member has accepted the new one.
                      type: integer
                      minimum: 0
                      maximum: 2592000
                  description: "The passwords. To change one, change its Secret: no pod restarts."
                  x-kubernetes-validations:
                    - rule: "!has(self.secretName) || !has(self.adminSecretName) || self.secretName != self.adminSecretName"
                      message: the admin needs a Secret of its own, which applications cannot read
                tls:
                  default: {}
                  type: object
                  properties:
                    required:
                      default: false
                      description: Closes the plain port, 6379. The pods restart in turn.
                      type: boolean
                    secretName:
                      description: "Your own certificate for clients: a Secret with tls.crt and tls.key, as cert-manager makes. By default the
                        cluster's CA issues one."
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                    names:
                      default: []
                      description: More DNS names or IP addresses for the certificate that the cluster's CA issues for clients.
                      maxItems: 32
                      type: array
                      items:
                        type: string
                        maxLength: 253
                        pattern: ^((\*\.)?[-.a-z0-9]+|[:a-f0-9]+)$
                    graceSeconds:
                      default: 604800
                      description: How long a new CA stands in NAME-ca, for applications to take up, before members use it.
                      type: integer
                      minimum: 0
                      maximum: 2592000
                    renew:
                      default: {}
                      description: Renewals ahead of time. status.tls.renewed echoes each value when it has been carried out.
                      type: object
                      properties:
                        certificate:
                          description: Any new value renews the members' certificates and their keys now.
                          type: string
                          minLength: 1
                          maxLength: 100
                        authority:
                          description: Any new value replaces the CA now.
                          type: string
                          minLength: 1
                          maxLength: 100
                  description: TLS for clients, on port 6380. Members always use mutual TLS among themselves.
                networkPolicy:
                  default: {}
                  type: object
                  properties:
                    enabled:
                      default: false
                      description: Whether there is one. Only members may then reach the peer port.
                      type: boolean
                    clients:
                      description: Who may reach the client ports, as a NetworkPolicy's from; by default, the pods of this namespace.
                      minItems: 1
                      maxItems: 64
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    monitoring:
                      description: Who may reach /metrics, in the same form; by default, everyone.
                      minItems: 1
                      maxItems: 64
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                  description: A NetworkPolicy for the members. It always lets in the operator and the cluster's backups.
                backup:
                  type: object
                  properties:
                    destination:
                      type: object
                      properties:
                        s3:
                          description: S3, or storage that is compatible with it.
                          type: object
                          properties:
                            bucket:
                              type: string
                              maxLength: 255
                              pattern: ^[-._a-zA-Z0-9]+$
                              description: A bucket that exists.
                            endpoint:
                              description: The URL of the service; by default, Amazon's.
                              type: string
                              maxLength: 500
                              pattern: ^https?:\/\/[^@]+$
                            region:
                              description: By default, us-east-1.
                              type: string
                              minLength: 1
                              maxLength: 100
                            addressing:
                              description: Where the bucket stands in a URL. By default Path with an endpoint, and otherwise Virtual.
                              type: string
                              enum:
                                - Path
                                - Virtual
                            credentialsSecretName:
                              description: A Secret with the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and maybe AWS_SESSION_TOKEN.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                            caSecretName:
                              description: A Secret whose key ca.crt holds the endpoint's private CA.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                            serviceAccountName:
                              description: The service account of the Job's pod, where the cloud gives credentials to one.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                          required:
                            - bucket
                        volume:
                          description: A volume.
                          type: object
                          properties:
                            claimName:
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                              description: A PersistentVolumeClaim of your own, in this namespace.
                          required:
                            - claimName
                        path:
                          description: The folder in the bucket or the volume, such as shop/orders; by default, the top.
                          type: string
                          maxLength: 500
                          pattern: ^[-_a-zA-Z0-9][-._a-zA-Z0-9]*(\/[-_a-zA-Z0-9][-._a-zA-Z0-9]*)*$
                      x-kubernetes-validations:
                        - rule: has(self.s3) != has(self.volume)
                          message: give either s3 or volume
                      description: Where backups go.
                    schedule:
                      description: "Back up at these times: a cron expression of five fields, in UTC."
                      x-kubernetes-validations:
                        - rule: self.matches('^(@(yearly|monthly|weekly|daily|hourly)|[^ ]+( +[^ ]+){4})$')
                          message: must be a cron expression of five fields, such as "0 3 * * *"
                      type: string
                      maxLength: 100
                    request:
                      description: Any new value backs up now. status.backup.completedRequest echoes it on success.
                      type: string
                      minLength: 1
                      maxLength: 100
                    retention:
                      description: "Which of this cluster's backups stay: those that either field keeps. By default, all."
                      type: object
                      properties:
                        count:
                          description: Keep this many of the newest backups.
                          type: integer
                          minimum: 1
                          maximum: 100000
                        days:
                          description: Keep the backups of this many days.
                          type: integer
                          minimum: 1
                          maximum: 36500
                    bytesPerSecond:
                      description: The most that is fetched from the member; by default 64 MiB.
                      type: integer
                      minimum: 1024
                    resources:
                      default:
                        requests:
                          cpu: 50m
                          memory: 256Mi
                        limits:
                          memory: 512Mi
                      description: Of the Job's pod.
                      type: object
                      properties:
                        requests:
                          description: As in a container.
                          type: object
                          additionalProperties:
                            x-kubernetes-int-or-string: true
                            pattern: ^[0-9]+(\.[0-9]+)?(m|k|[MGTP]|[KMGTP]i)?$
                        limits:
                          description: As in a container.
                          type: object
                          additionalProperties:
                            x-kubernetes-int-or-string: true
                            pattern: ^[0-9]+(\.[0-9]+)?(m|k|[MGTP]|[KMGTP]i)?$
                    timeoutSeconds:
                      default: 21600
                      description: A backup that takes longer fails. The next uses its uploads.
                      type: integer
                      minimum: 1
                  required:
                    - destination
                  description: Backups. Each runs as the Job NAME-backup.
                restore:
                  type: object
                  properties:
                    source:
                      type: object
                      properties:
                        s3:
                          description: S3, or storage that is compatible with it.
                          type: object
                          properties:
                            bucket:
                              type: string
                              maxLength: 255
                              pattern: ^[-._a-zA-Z0-9]+$
                              description: A bucket that exists.
                            endpoint:
                              description: The URL of the service; by default, Amazon's.
                              type: string
                              maxLength: 500
                              pattern: ^https?:\/\/[^@]+$
                            region:
                              description: By default, us-east-1.
                              type: string
                              minLength: 1
                              maxLength: 100
                            addressing:
                              description: Where the bucket stands in a URL. By default Path with an endpoint, and otherwise Virtual.
                              type: string
                              enum:
                                - Path
                                - Virtual
                            credentialsSecretName:
                              description: A Secret with the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and maybe AWS_SESSION_TOKEN.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                            caSecretName:
                              description: A Secret whose key ca.crt holds the endpoint's private CA.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                            serviceAccountName:
                              description: The service account of the Job's pod, where the cloud gives credentials to one.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                          required:
                            - bucket
                        volume:
                          description: A volume.
                          type: object
                          properties:
                            claimName:
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                              description: A PersistentVolumeClaim of your own, in this namespace.
                          required:
                            - claimName
                        path:
                          description: The folder in the bucket or the volume, such as shop/orders; by default, the top.
                          type: string
                          maxLength: 500
                          pattern: ^[-_a-zA-Z0-9][-._a-zA-Z0-9]*(\/[-_a-zA-Z0-9][-._a-zA-Z0-9]*)*$
                      x-kubernetes-validations:
                        - rule: has(self.s3) != has(self.volume)
                          message: give either s3 or volume
                      description: Where the backup is, in the form of backup.destination.
                    backup:
                      description: The ID of the backup; by default, the newest there.
                      type: string
                      maxLength: 100
                      pattern: ^[0-9][-.a-zA-Z0-9]*$
                  required:
                    - source
                  description: Starts a new cluster from a backup, and never empty. It has no effect once the cluster has volumes.
                service:
                  default: {}
                  type: object
                  properties:
                    type:
                      default: ClusterIP
                      description: The type of the Services.
                      type: string
                      enum:
                        - ClusterIP
                        - NodePort
                        - LoadBalancer
                    annotations:
                      default: {}
                      description: Annotations of the Services, such as those for a load balancer.
                      type: object
                      additionalProperties:
                        type: string
                  description: "The Services for clients: NAME for the voters, and NAME-read for the read replicas."
                pod:
                  default: {}
                  type: object
                  properties:
                    labels:
                      default: {}
                      description: More labels for the pods. They reach no selector and no volume.
                      type: object
                      additionalProperties:
                        type: string
                    annotations:
                      default: {}
                      description: Annotations of the pods. Change one to restart them all in turn.
                      type: object
                      additionalProperties:
                        type: string
                    nodeSelector:
                      description: As in a pod.
                      type: object
                      additionalProperties:
                        type: string
                    tolerations:
                      description: As in a pod.
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    affinity:
                      description: As in a pod.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    topologySpreadConstraints:
                      description: As in a pod. By default members spread over nodes and zones as far as they can.
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    priorityClassName:
                      description: As in a pod.
                      type: string
                    securityContext:
                      description: As in a pod. It replaces the default, which runs as user and group 1000 with the default seccomp profile.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                  description: Additions to the pods, those of backups and restores too.
                paused:
                  default: false
                  description: While true, the operator changes nothing and only keeps the status.
                  type: boolean
              description: The cluster that is wanted.
              x-kubernetes-validations:
                - rule: "!has(self.leadership) || self.leadership.pins.all(pin, pin.shard < self.shards)"
                  message: a pin names a shard that does not exist; shards count from 0
                  fieldPath: .leadership.pins
            status:
              type: object
              properties:
                observedGeneration:
                  type: integer
                  minimum: 0
                  description: The generation of the spec that the operator last saw.
                clusterId:
                  type: string
                  description: The ID of the cluster. Once it is set, no other cluster is started in its place.
                members:
                  type: integer
                  minimum: 0
                  description: The number of voters.
                readyMembers:
                  type: integer
                  minimum: 0
                  description: The number of healthy voters.
                readyReadReplicas:
                  type: integer
                  minimum: 0
                  description: The number of healthy read replicas.
                leader:
                  type: string
                  description: The pods that lead a shard, with commas between them.
                selector:
                  type: string
                  description: The label selector of the voters' pods.
                pods:
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        type: string
                        description: The name of the pod.
                      id:
                        description: The member's ID, if it answers.
                        type: string
                      role:
                        type: string
                        enum:
                          - Voter
                          - Learner
                          - ReadReplica
                          - Blank
                          - Joining
                          - Removed
                          - Foreign
                          - Unknown
                        description: Its part in the cluster. Unknown if it does not answer, or if no leader can vouch for it.
                      healthy:
                        type: boolean
                        description: Whether it serves clients and has caught up in every shard.
                      leads:
                        type: array
                        items:
                          type: integer
                          minimum: 0
                        description: The shards that it leads.
                      version:
                        description: The version of Firkin that it runs.
                        type: string
                    required:
                      - name
                      - role
                      - healthy
                      - leads
                  description: Each pod, and the member in it.
                compaction:
                  type: object
                  properties:
                    completedRequest:
                      description: The last spec.compaction.request that all members carried out.
                      type: string
                    run:
                      description: The run under way, or else the last one.
                      type: object
                      properties:
                        trigger:
                          type: string
                          enum:
                            - Request
                            - Schedule
                            - DeadRatio
                          description: What started the run.
                        request:
                          description: The value of spec.compaction.request that it answers.
                          type: string
                        startedAt:
                          type: string
                          format: date-time
                          description: When it started.
                        done:
                          type: array
                          items:
                            type: string
                          description: The pods that have finished, in order.
                        reclaimedBytes:
                          type: integer
                          minimum: 0
                          description: The bytes that those pods reclaimed.
                        finishedAt:
                          description: When it ended. Absent while it runs.
                          type: string
                          format: date-time
                        current:
                          description: The member that compacts now.
                          type: object
                          properties:
                            pod:
                              type: string
                              description: The name of the pod.
                            id:
                              type: string
                              description: The member's ID.
                            percent:
                              type: integer
                              minimum: 0
                              description: How far it has come.
                            runsBefore:
                              type: array
                              items:
                                type: integer
                                minimum: 0
                              description: Each shard's count of completed runs when it began.
                            reclaimedBytesBefore:
                              type: integer
                              minimum: 0
                              description: Its count of reclaimed bytes when it began.
                          required:
                            - pod
                            - id
                            - percent
                            - runsBefore
                            - reclaimedBytesBefore
                      required:
                        - trigger
                        - startedAt
                        - done
                        - reclaimedBytes
                  description: The progress of compaction.
                backup:
                  type: object
                  properties:
                    completedRequest:
                      description: The last spec.backup.request that was carried out.
                      type: string
                    lastSuccess:
                      description: The last backup that succeeded.
                      type: object
                      properties:
                        id:
                          type: string
                          description: The ID of the backup, for spec.restore.backup.
                        time:
                          type: string
                          format: date-time
                          description: The instant that it shows.
                        pod:
                          type: string
                          description: The member that it was taken from.
                        sizeBytes:
                          type: integer
                          minimum: 0
                          description: Its size.
                        uploadedBytes:
                          type: integer
                          minimum: 0
                          description: The part of it that the destination did not have yet.
                        warning:
                          description: Why old backups could not be deleted afterwards.
                          type: string
                      required:
                        - id
                        - time
                        - pod
                        - sizeBytes
                        - uploadedBytes
                    lastFailure:
                      description: The last backup that failed.
                      type: object
                      properties:
                        time:
                          type: string
                          format: date-time
                          description: When it was seen to fail.
                        message:
                          type: string
                          description: The cause.
                      required:
                        - time
                        - message
                    failures:
                      type: integer
                      minimum: 0
                      description: The number of backups that have failed since the last success.
                    lastJob:
                      type: object
                      properties:
                        uid:
                          type: string
                          description: The Job's UID.
                        createdAt:
                          type: string
                          format: date-time
                          description: When it was created.
                        generation:
                          type: integer
                          minimum: 0
                          description: The generation of the spec that it was made from.
                      required:
                        - uid
                        - createdAt
                        - generation
                      description: The last Job whose outcome is recorded here.
                  required:
                    - failures
                    - lastJob
                  description: The outcome of backups.
                restoredBackup:
                  type: string
                  description: The ID of the backup that the cluster was started from.
                auth:
                  type: object
                  properties:
                    secretVersion:
                      description: The last resourceVersion of the applications' Secret whose passwords every member accepted.
                      type: string
                    adminSecretVersion:
                      description: The same for the admin's Secret.
                      type: string
                  description: The progress of a change of password.
                tls:
                  type: object
                  properties:
                    certificateExpiresAt:
                      type: string
                      format: date-time
                      description: When the members' certificates expire. They are renewed well before.
                    authorityExpiresAt:
                      type: string
                      format: date-time
                      description: The same for the CA.
                    switchAt:
                      description: "While a new CA waits in NAME-ca: the time from which members will use it."
                      type: string
                      format: date-time
                    renewed:
                      type: object
                      properties:
                        certificate:
                          description: The last spec.tls.renew.certificate that every member has taken up.
                          type: string
                        authority:
                          description: The last spec.tls.renew.authority whose old CA no member trusts.
                          type: string
                      description: The renewals that have been carried out.
                  required:
                    - certificateExpiresAt
                    - authorityExpiresAt
                    - renewed
                  description: The certificates that the operator issues.
                conditions:
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                        description: Ready, Available, Progressing or Stalled.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                        description: Whether the condition holds.
                      reason:
                        type: string
                        description: Why, in one word.
                      message:
                        type: string
                        description: Why, and what to do about it if anything.
                      observedGeneration:
                        type: integer
                        minimum: 0
                        description: The generation of the spec that this was judged against.
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When status last changed.
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                  description: The state of the cluster in brief.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
              description: The cluster as the operator last saw it.
          description: "A Firkin database: members that speak the Redis protocol and replicate each shard with Raft."
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 47
              message: the name may have at most 47 characters, to leave room for those of the pods
            - rule: self.metadata.name.matches('^[a-z][-a-z0-9]*$')
              message: the name must start with a letter and hold no dot, as it also names a Service
            - rule: "!self.metadata.name.matches('-(read|peers)$')"
              message: the name must not end in -read or -peers, which would clash with another cluster's Services
            - rule: "!has(self.spec.leadership.preferredMember) || self.spec.leadership.preferredMember.matches('-[0-8]$') &&
                self.spec.leadership.preferredMember.startsWith(self.metadata.name) &&
                size(self.spec.leadership.preferredMember) == size(self.metadata.name) + 2 &&
                int(self.spec.leadership.preferredMember.substring(size(self.spec.leadership.preferredMember) - 1)) <
                self.spec.members"
              message: "preferredMember must be a member: NAME-N, with N below spec.members"
              fieldPath: .spec.leadership.preferredMember
            - rule: self.spec.leadership.pins.all(pin, pin.member.matches('-[0-8]$') && pin.member.startsWith(self.metadata.name) &&
                size(pin.member) == size(self.metadata.name) + 2 && int(pin.member.substring(size(pin.member) - 1)) <
                self.spec.members)
              message: "each pin must name a member: NAME-N, with N below spec.members"
              fieldPath: .spec.leadership.pins
            - rule: "!has(self.spec.restore) || has(oldSelf.spec.restore) || !has(oldSelf.status) || !has(oldSelf.status.clusterId)"
              message: a backup is restored only into a new cluster; give it another name, or delete this one with its volumes
              fieldPath: .spec.restore
{{- end }}
