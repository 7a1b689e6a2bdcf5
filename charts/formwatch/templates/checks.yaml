{{- /* What the schema cannot say. This file renders nothing. */ -}}
{{- $_ := required "give at least one part, as in parts.panel.nominal=/nominals/panel.stl" (keys .Values.parts | first) -}}
{{- $_ := required "give the nominals in nominals.files or nominals.volume" (concat (keys .Values.nominals.files) (keys .Values.nominals.volume) | first) -}}
{{- if and .Values.nominals.files .Values.nominals.volume -}}
  {{- fail "give only one of nominals.files and nominals.volume" -}}
{{- end -}}
{{- if gt (values .Values.nominals.files | join "" | len) 900000 -}}
  {{- fail "nominals.files is too large for a ConfigMap and Helm's record of the release; use nominals.volume" -}}
{{- end -}}
{{- if and .Values.mqtt.passwordSecret (not .Values.mqtt.username) -}}
  {{- fail "give mqtt.username with mqtt.passwordSecret" -}}
{{- end -}}
{{- $names := dict -}}
{{- $owners := dict -}}
{{- range $shard := .Values.shards -}}
  {{- if hasKey $names .name -}}
    {{- fail (printf "two shards are named %s; rename one" .name) -}}
  {{- end -}}
  {{- $_ := set $names .name true -}}
  {{- if and (gt (len $.Values.shards) 1) (not .stations) -}}
    {{- fail (printf "shard %s would take every station's scans; list its stations" .name) -}}
  {{- end -}}
  {{- range .stations -}}
    {{- if hasKey $owners . -}}
      {{- fail (printf "station %s is in the shards %s and %s; keep it in one" . (get $owners .) $shard.name) -}}
    {{- end -}}
    {{- $_ := set $owners . $shard.name -}}
  {{- end -}}
  {{- range .parts -}}
    {{- if not (hasKey $.Values.parts .) -}}
      {{- fail (printf "shard %s names the part %s; add it to parts" $shard.name .) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
