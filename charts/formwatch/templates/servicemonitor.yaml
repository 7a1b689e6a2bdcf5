{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "formwatch.name" . }}
  labels: {{- include "formwatch.labels" . | nindent 4 }}
    {{- with .Values.serviceMonitor.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels: {{- include "formwatch.selector" . | nindent 6 }}
  targetLabels: [shard]
  endpoints:
    - port: http
      interval: {{ .Values.serviceMonitor.interval }}
      relabelings:
        - { action: replace, targetLabel: job, replacement: {{ include "formwatch.job" . | quote }} }
      {{- if not .Values.http.allowAnonymous }}
      authorization:
        credentials: { name: {{ include "formwatch.tokenSecret" . | quote }}, key: read-token }
      {{- end }}
{{- end }}
