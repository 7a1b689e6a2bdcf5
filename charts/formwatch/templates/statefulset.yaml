{{- range $shard := .Values.shards }}
{{- $name := printf "%s-%s" (include "formwatch.name" $) .name }}
{{- with $.Values }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels: {{- include "formwatch.labels" $ | nindent 4 }}
spec:
  # One daemon owns a database and its stations. More work takes more shards.
  replicas: 1
  serviceName: {{ $name }}
  # So that a pod which is not ready, as with a bad config, is replaced by the next upgrade.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "formwatch.selector" $ | nindent 6 }}
      shard: {{ quote $shard.name }}
  template:
    metadata:
      labels: {{- include "formwatch.labels" $ | nindent 8 }}
        shard: {{ quote $shard.name }}
      annotations:
        checksum/config: {{ print (include "formwatch.config" (list $ $shard)) (toJson .nominals.files) | sha256sum | quote }}
        {{- with .podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      {{- with .image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- range $key, $value := pick . "initContainers" "nodeSelector" "tolerations" "affinity" }}
      {{- with $value }}
      {{ $key }}: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
      containers:
        - name: formwatch
          image: {{ printf "%s:%s" .image.repository (.image.tag | default $.Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .image.pullPolicy }}
          args: [run, --log-format, json]
          env:
            - { name: FORMWATCH_CONFIG, value: /etc/formwatch/formwatch.toml }
          ports:
            - { name: http, containerPort: 8470 }
          # Nothing answers while the database is upgraded, which may take up to an hour.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 5
            failureThreshold: 720
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          resources: {{- $shard.resources | default .resources | toYaml | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: config, mountPath: /etc/formwatch, readOnly: true }
            - { name: nominals, mountPath: /nominals, readOnly: true }
            - { name: secrets, mountPath: /secrets, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: config
          configMap: { name: {{ $name }}-config }
        - name: nominals
          {{- .nominals.volume | default (dict "configMap" (dict "name" (printf "%s-nominals" (include "formwatch.name" $)))) | toYaml | nindent 10 }}
        - name: secrets
          {{- $secrets := list
                (list (.http.allowAnonymous | ternary "" (include "formwatch.tokenSecret" $)) "read-token" "write-token")
                (list .mqtt.passwordSecret "password")
                (list .mqtt.caSecret "ca.crt")
                (list .mqtt.clientCertificateSecret "tls.crt" "tls.key") }}
          {{- $sources := list }}
          {{- range $secrets }}
            {{- $items := list }}
            {{- range rest . }}{{ $items = append $items (dict "key" . "path" .) }}{{ end }}
            {{- if first . }}{{ $sources = append $sources (dict "secret" (dict "name" (first .) "items" $items)) }}{{ end }}
          {{- end }}
          projected:
            defaultMode: 288 # 0440
            sources: {{- toYaml $sources | nindent 14 }}
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ $shard.size | default .persistence.size }}
{{- end }}
{{- end }}
