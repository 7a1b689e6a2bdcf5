{{/* A TOML value. Helm's own toToml can write 50 as 50.0, which is no count. */}}
{{- define "formwatch.value" -}}
{{- $items := list -}}
{{- if kindIs "map" . -}}
  {{- range $key, $value := . -}}
    {{- $items = append $items (printf "%s = %s" (toJson $key) (include "formwatch.value" $value)) -}}
  {{- end -}}
  {{- printf "{ %s }" (join ", " $items) -}}
{{- else if kindIs "slice" . -}}
  {{- range . }}{{ $items = append $items (include "formwatch.value" .) }}{{ end -}}
  {{- printf "[%s]" (join ", " $items) -}}
{{- else -}}
  {{- toJson . -}}
{{- end -}}
{{- end -}}

{{- define "formwatch.table" -}}
{{- range $key, $value := . }}
{{ regexMatch "^[a-z_]+$" $key | ternary $key (toJson $key) }} = {{ include "formwatch.value" $value }}
{{- end }}
{{- end -}}

{{/* One shard's config file. It takes a list of the root and the shard. */}}
{{- define "formwatch.config" -}}
{{- $root := first . -}}
{{- $shard := last . -}}
{{- $name := printf "%s-%s" (include "formwatch.name" $root) $shard.name -}}
{{- $inNamespace := printf "%s.%s" $name $root.Release.Namespace -}}
{{- $hosts := list $name $inNamespace (printf "%s.svc" $inNamespace) (printf "%s.svc.cluster.local" $inNamespace) -}}
{{- with $root.Values -}}
data_dir = "/data"
{{- include "formwatch.table" .settings }}

[mqtt]
url = {{ toJson .mqtt.url }}
client_id = {{ toJson $inNamespace }}
stations = {{ include "formwatch.value" ($shard.stations | default list) }}
{{- with .mqtt.username }}
username = {{ toJson . }}
{{- end }}
{{- if .mqtt.passwordSecret }}
password_file = "/secrets/password"
{{- end }}
{{- if .mqtt.caSecret }}
ca_file = "/secrets/ca.crt"
{{- end }}
{{- if .mqtt.clientCertificateSecret }}
cert_file = "/secrets/tls.crt"
key_file = "/secrets/tls.key"
{{- end }}
{{- include "formwatch.table" .mqtt.settings }}

[http]
listen = "0.0.0.0:8470"
hosts = {{ include "formwatch.value" (concat $hosts .http.hosts) }}
{{- if .http.allowAnonymous }}
allow_anonymous = true
{{- else }}
read_token_file = "/secrets/read-token"
write_token_file = "/secrets/write-token"
{{- end }}

[retention]
{{- include "formwatch.table" .retention }}
{{- range $part, $table := .parts }}
{{- if or (not $shard.parts) (has $part $shard.parts) }}

[parts.{{ toJson $part }}]
{{- include "formwatch.table" $table }}
{{- end }}
{{- end }}
{{- end }}
{{- end -}}
