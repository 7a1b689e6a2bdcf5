{{- with .Values.nominals.files }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "formwatch.name" $ }}-nominals
  labels: {{- include "formwatch.labels" $ | nindent 4 }}
binaryData:
  {{- range $name, $bytes := . }}
  {{ quote $name }}: {{ nospace $bytes | quote }}
  {{- end }}
{{- end }}
