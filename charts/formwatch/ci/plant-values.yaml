# Two shards, a broker with TLS and a login, nominals on a volume, and monitoring.
image:
  repository: registry.example/quality/formwatch
  pullSecrets: [registry]
settings:
  time_zone: Europe/Berlin
  shifts: ["06:00", "18:00"]
retention:
  scans_days: 14
  maps_days: 365
mqtt:
  url: mqtts://broker.example:8883
  username: formwatch
  passwordSecret: broker-login
  caSecret: plant-authority
  clientCertificateSecret: broker-client
  settings:
    prefix: plant/quality
http:
  tokenSecret: formwatch-access
  hosts: [quality.example]
parts:
  panel:
    nominal: /nominals/panel.stl
    tolerance_mm: [-0.5, 0.5]
    baseline_parts: 60
    regions:
      seat:
        sphere: { centre_mm: [56, 28, 16], radius_mm: 8 }
        profile_mm: 0.3
  'Tür "B"':
    nominal: /nominals/panel.stl
    map_spacing_mm: 2.5
    parts_per_false_alarm: 1000000
shards:
  - name: press
    stations: [press-1, press-2]
    parts: [panel]
    size: 200Gi
    resources:
      requests: { cpu: "2", memory: 1Gi }
  - name: doors
    stations: [doors-1]
nominals:
  volume:
    persistentVolumeClaim: { claimName: cad-exports, readOnly: true }
initContainers:
  - name: await-nominals
    image: busybox:1.37
    command: [sh, -c, "until [ -f /nominals/panel.stl ]; do sleep 5; done"]
    volumeMounts: [{ name: nominals, mountPath: /nominals }]
persistence:
  storageClass: fast
podAnnotations: { team: quality }
nodeSelector: { kubernetes.io/arch: amd64 }
tolerations: [{ key: plant, operator: Exists }]
serviceMonitor:
  enabled: true
  labels: { release: monitoring }
prometheusRule:
  enabled: true
  silentAfterMinutes: 120
  without: [FormwatchReloadFailed]
dashboard:
  enabled: true
