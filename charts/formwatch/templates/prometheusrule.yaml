{{- if .Values.prometheusRule.enabled }}
{{- $settings := .Values.prometheusRule }}
{{- $text := .Files.Get "files/alerts.yml"
      | replace `job="formwatch"` (printf "job=%q" (include "formwatch.job" .))
      | replace "> 30 * 60" (printf "> %d * 60" (int $settings.silentAfterMinutes)) }}
{{- $rules := list }}
{{- $unknown := $settings.without }}
{{- range (first (fromYaml $text).groups).rules }}
  {{- if not (has .alert $settings.without) }}{{ $rules = append $rules . }}{{ end }}
  {{- $unknown = without $unknown .alert }}
{{- end }}
{{- with $unknown }}{{ fail (printf "there is no alert %s; correct prometheusRule.without" (first .)) }}{{ end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "formwatch.name" . }}
  labels: {{- include "formwatch.labels" . | nindent 4 }}
    {{- with $settings.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  groups:
    - name: formwatch
      rules: {{- toYaml $rules | nindent 8 }}
{{- end }}
