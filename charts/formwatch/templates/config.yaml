{{- range .Values.shards }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "formwatch.name" $ }}-{{ .name }}-config
  labels: {{- include "formwatch.labels" $ | nindent 4 }}
data:
  formwatch.toml: |
    {{- include "formwatch.config" (list $ .) | nindent 4 }}
{{- end }}
