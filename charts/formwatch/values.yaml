image:
  # No image is published; build the Dockerfile and push it to your own registry.
  repository: formwatch
  # Empty: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# The config file's [parts] tables, with the same keys. A nominal is /nominals/FILE.
parts: {}

# More of the config file's top-level keys, such as shifts, and its [retention] table.
settings:
  time_zone: UTC
retention: {}

mqtt:
  url: mqtt://mosquitto:1883
  username: ""
  # A Secret with the key `password`.
  passwordSecret: ""
  # A Secret with the key `ca.crt`: the only authority to trust.
  caSecret: ""
  # A kubernetes.io/tls Secret with a client certificate.
  clientCertificateSecret: ""
  # More keys of the [mqtt] table, such as prefix or scan_topic.
  settings: {}

http:
  # A Secret with the keys `read-token` and `write-token`. Empty: the chart makes one, and keeps it across upgrades.
  tokenSecret: ""
  # No tokens at all.
  allowAnonymous: false
  # Names that it is reached by besides its Services', such as an ingress's.
  hosts: []

# Each is a StatefulSet of one pod, with its own volume and Service. A lone shard without stations takes them all.
# A shard may also have `parts` (the names of those that it loads), `resources` and `size`.
shards:
  - name: main

# What /nominals holds. Give one of these.
nominals:
  # File names with their bytes in base64. A ConfigMap holds 1 MiB in all.
  files: {}
  # Any volume source, of any size: a persistentVolumeClaim, nfs, or an emptyDir that initContainers fill.
  volume: {}

# They may mount the volume named `nominals`.
initContainers: []

persistence:
  # Kubernetes refuses a change to this in a plain upgrade. The manual's Kubernetes page has the steps.
  size: 50Gi
  # Empty: the cluster's default. It must be block storage, since SQLite is not safe on a network share.
  storageClass: ""

resources:
  requests:
    cpu: "1"
    memory: 512Mi
  limits:
    memory: 4Gi

podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}

# These two need the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
  silentAfterMinutes: 30
  # The names of alerts to leave out.
  without: []

# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
