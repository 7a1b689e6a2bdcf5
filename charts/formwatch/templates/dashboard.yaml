{{- if .Values.dashboard.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "formwatch.name" . }}-dashboard
  labels: {{- include "formwatch.labels" . | nindent 4 }}
    {{- with .Values.dashboard.labels }}{{ toYaml . | nindent 4 }}{{ end }}
data:
  formwatch.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
