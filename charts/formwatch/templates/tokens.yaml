{{- if not (or .Values.http.tokenSecret .Values.http.allowAnonymous) }}
{{- $name := include "formwatch.tokenSecret" . }}
{{- $present := (lookup "v1" "Secret" .Release.Namespace $name).data | default dict }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  labels: {{- include "formwatch.labels" . | nindent 4 }}
data:
  {{- range list "read-token" "write-token" }}
  {{ . }}: {{ get $present . | default (randAlphaNum 32 | b64enc) | quote }}
  {{- end }}
{{- end }}
