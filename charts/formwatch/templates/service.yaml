{{- range .Values.shards }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "formwatch.name" $ }}-{{ .name }}
  labels: {{- include "formwatch.labels" $ | nindent 4 }}
    shard: {{ quote .name }}
spec:
  # The history and the metrics must stay within reach while the broker is not.
  publishNotReadyAddresses: true
  selector: {{- include "formwatch.selector" $ | nindent 4 }}
    shard: {{ quote .name }}
  ports:
    - { name: http, port: 8470, targetPort: http }
{{- end }}
