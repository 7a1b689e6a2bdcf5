{{/* A StatefulSet's name may have 52 characters, and a shard's takes up to 16 of them. */}}
{{- define "formwatch.name" -}}
{{- $name := ternary .Release.Name (printf "%s-formwatch" .Release.Name) (contains "formwatch" .Release.Name) -}}
{{- if gt (len $name) 36 -}}
{{- $name = printf "%s-%s" (trunc 29 $name | trimSuffix "-") (sha256sum $name | trunc 6) -}}
{{- end -}}
{{- $name -}}
{{- end -}}

{{/* Prometheus's name for the job, which keeps one release's alerts apart from another's. */}}
{{- define "formwatch.job" -}}
{{ .Release.Namespace }}/{{ include "formwatch.name" . }}
{{- end -}}

{{- define "formwatch.tokenSecret" -}}
{{ .Values.http.tokenSecret | default (printf "%s-tokens" (include "formwatch.name" .)) }}
{{- end -}}

{{- define "formwatch.selector" -}}
app.kubernetes.io/name: formwatch
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "formwatch.labels" -}}
{{ include "formwatch.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end -}}
