# Prometheus rules for daemons that are scraped as job="formwatch". The chart puts in its own job's name.
# The label stream is there only for a part with baseline_by.
groups:
  - name: formwatch
    rules:
      # The first two rules fire while a station's last bad piece is one that Prometheus did not know of 15 minutes
      # ago. If it knew of none, the piece must be under a day old. increase() would miss a new series' first count.
      - alert: FormwatchOutOfControl
        expr: |
          max by (job, part, station, stream) (formwatch_alarm_active{job="formwatch"}) == 1
          or
          max by (job, part, station, stream) (max_over_time(formwatch_last_out_of_control_timestamp_seconds{job="formwatch"}[15m]))
          > (
            max by (job, part, station, stream) (max_over_time(formwatch_last_out_of_control_timestamp_seconds{job="formwatch"}[1d] offset 15m))
            or
            0 * max by (job, part, station, stream) (max_over_time(formwatch_last_out_of_control_timestamp_seconds{job="formwatch"}[15m])) + time() - 86400
          )
        labels:
          severity: warning
        annotations:
          summary: "The process has changed for {{ $labels.part }} at {{ $labels.station }}{{ with $labels.stream }} ({{ . }}){{ end }}"
          description: Open the alarm on the Alarms page to see what changed and where, find the cause, and acknowledge it.

      - alert: FormwatchNonconforming
        expr: |
          max by (job, part, station, stream) (max_over_time(formwatch_last_nonconforming_timestamp_seconds{job="formwatch"}[15m]))
          > (
            max by (job, part, station, stream) (max_over_time(formwatch_last_nonconforming_timestamp_seconds{job="formwatch"}[1d] offset 15m))
            or
            0 * max by (job, part, station, stream) (max_over_time(formwatch_last_nonconforming_timestamp_seconds{job="formwatch"}[15m])) + time() - 86400
          )
        labels:
          severity: critical
        annotations:
          summary: "A {{ $labels.part }} is out of tolerance at {{ $labels.station }}{{ with $labels.stream }} ({{ . }}){{ end }}"
          description: Hold the piece. The Alarms page gives its serial.

      # It takes over from the rule above, and lasts until a person answers.
      - alert: FormwatchFailedPieceUnanswered
        expr: max by (job, part, station, stream) (formwatch_unanswered_failed_pieces{job="formwatch"}) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Nobody has answered for the failed pieces of {{ $labels.part }} at {{ $labels.station }}{{ with $labels.stream }} ({{ . }}){{ end }}"
          description: The alarm on the Alarms page names the pieces. Hold them, find the cause, and acknowledge it with what was done.

      # A hundred pieces leave time to plan a tool change.
      - alert: FormwatchLimitNear
        expr: min by (job, part, station, stream) (formwatch_pieces_to_limit{job="formwatch"}) <= 100
        labels:
          severity: warning
        annotations:
          summary: "About {{ $value }} pieces remain until {{ $labels.part }} at {{ $labels.station }}{{ with $labels.stream }} ({{ . }}){{ end }} drifts out of tolerance"
          description: The station's page names the number and gives the interval. Change or adjust the tool before then.

      - alert: FormwatchLearningStalled
        expr: formwatch_baseline_stalled{job="formwatch"} == 1
        labels:
          severity: warning
        annotations:
          summary: "No chart watches {{ $labels.part }} at {{ $labels.station }}{{ with $labels.stream }} ({{ . }}){{ end }}, as failed pieces keep it from learning"
          description: Mend the process or the tolerance. If such pieces are normal here, set learn_from_failed = true and reload.

      - alert: FormwatchScansNotCharted
        expr: time() - formwatch_last_not_charted_timestamp_seconds{job="formwatch"} < 3600
        labels:
          severity: warning
        annotations:
          summary: "No chart sees some scans of {{ $labels.part }} at {{ $labels.station }}"
          description: They lack a view, or a usable value of the tag in baseline_by. The station's card says why; check the scanners, mend the sender, or raise max_streams.

      # By station alone, since one that has changed over to another part is not silent. After a week it counts as out of use.
      - alert: FormwatchScannerSilent
        expr: |
          time() - max by (job, station) (formwatch_last_scan_timestamp_seconds{job="formwatch", station!="#"}) > 30 * 60 < 7 * 86400
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.station }} has sent no scan for {{ $value | humanizeDuration }}"
          description: If the line is running, check the scanner, its `formwatch send` and its login at the broker.

      # Three in half an hour, or every one that a new station has sent.
      - alert: FormwatchScansRejected
        expr: |
          sum by (job, part, station) (increase(formwatch_scans_total{job="formwatch", status="rejected"}[30m])) > 2.5
          or
          sum by (job, part, station) (formwatch_scans_total{job="formwatch", status="rejected"}) > 0
            and on (job, part, station) formwatch_scans_total{job="formwatch", status="measured"} == 0
            and on (job, part, station) time() - formwatch_last_scan_timestamp_seconds{job="formwatch"} < 1800
        labels:
          severity: warning
        annotations:
          summary: "Scans of {{ $labels.part }} at {{ $labels.station }} are being rejected"
          description: These pieces are not measured. The Rejected page gives each cause and its remedy; mend it and send them again.

      - alert: FormwatchBacklogGrowing
        expr: |
          formwatch_backlog_scans{job="formwatch"} > 20 and deriv(formwatch_backlog_scans{job="formwatch"}[10m]) >= 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} scans wait at {{ $labels.instance }}, and it is not catching up"
          description: Verdicts come late. Give the daemon more cores, or move stations to another shard.

      - alert: FormwatchBrokerLost
        expr: formwatch_broker_connected{job="formwatch"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has no working subscription at the broker"
          description: No scan arrives. /readyz says why; check the broker, its access rules, the login and the certificates.

      - alert: FormwatchResultsRefused
        expr: |
          formwatch_refused_results{job="formwatch"} + formwatch_publishing_failing{job="formwatch"} > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The broker does not take some results of {{ $labels.instance }}"
          description: Their senders have no receipt. The overview and the log say why; mend the broker's access rules or its size limit, and they go out by themselves.

      - alert: FormwatchSessionLost
        expr: |
          time() - formwatch_last_session_lost_timestamp_seconds{job="formwatch"} < 3600
          and formwatch_last_session_lost_timestamp_seconds{job="formwatch"} > 0
        labels:
          severity: critical
        annotations:
          summary: "The broker has lost the session of {{ $labels.instance }}, so scans may be gone"
          description: Send again each scan that has no result. Check that the broker keeps sessions on its disk, and for long enough.

      - alert: FormwatchSessionShort
        expr: formwatch_session_expiry_seconds{job="formwatch"} < 86400
        labels:
          severity: warning
        annotations:
          summary: "The broker holds scans for {{ $labels.instance }} for only {{ $value | humanizeDuration }}"
          description: If formwatch is away for longer, the waiting scans are dropped. Raise the broker's session expiry.

      - alert: FormwatchScannerClockWrong
        expr: |
          time() - formwatch_last_implausible_time_timestamp_seconds{job="formwatch"} < 3600
          and formwatch_last_implausible_time_timestamp_seconds{job="formwatch"} > 0
        labels:
          severity: warning
        annotations:
          summary: "Scans of {{ $labels.part }} at {{ $labels.station }} bear an implausible time"
          description: They are judged as usual, but queries by time miss them. Set the scanner's clock, and check the server's.

      # A shorter gap is usually a holiday.
      - alert: FormwatchClockJumped
        expr: formwatch_clock_gap_seconds{job="formwatch"} > 35 * 86400
        labels:
          severity: warning
        annotations:
          summary: "The clock of {{ $labels.instance }} has jumped ahead by {{ $value | humanizeDuration }}"
          description: Retention does not count that time. Set the clock; if it is right, run `formwatch prune --trust-clock`.

      - alert: FormwatchDiskLow
        expr: |
          formwatch_disk_available_bytes{job="formwatch"} / formwatch_disk_size_bytes{job="formwatch"} < 0.1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The disk of {{ $labels.instance }} has {{ $value | humanizePercentage }} free"
          description: Enlarge the disk, or shorten scans_days in [retention] and reload.

      - alert: FormwatchStorageFailing
        expr: formwatch_storage_failing{job="formwatch"} == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot save scans or results"
          description: Nothing is judged, and scans wait at the broker. /readyz says why. After a full disk it resumes by itself; after a deleted database, read that before you stop it.

      - alert: FormwatchStationSetAside
        expr: formwatch_station_set_aside{job="formwatch"} == 1
        labels:
          severity: critical
        annotations:
          summary: "No {{ $labels.part }} is judged at {{ $labels.station }}{{ with $labels.stream }} ({{ . }}){{ end }}, as its stored data cannot be used"
          description: The other stations go on. Its card on the overview names the cause and the remedy. Then send its scans again, or replay them.

      - alert: FormwatchDataDamaged
        expr: |
          time() - formwatch_last_fault_timestamp_seconds{job="formwatch"} < 3600
          and formwatch_last_fault_timestamp_seconds{job="formwatch"} > 0
          unless formwatch_station_set_aside{job="formwatch"} == 1
        labels:
          severity: warning
        annotations:
          summary: "Some stored data of {{ $labels.part }} at {{ $labels.station }}{{ with $labels.stream }} ({{ . }}){{ end }} could not be used"
          description: The station goes on. Its card on the overview names the scan. Check the disk, and that a recent backup exists.

      - alert: FormwatchReloadFailed
        expr: formwatch_config_reload_failed{job="formwatch"} == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} runs an older config than the one on its disk"
          description: The next start would fail too. `formwatch check` names the fault; mend it and reload.

      # A pod that is gone is no target at all, so a shard that was there within a day is missed as well.
      - alert: FormwatchDown
        expr: |
          up{job="formwatch"} == 0
          or
          count by (job, shard) (last_over_time(up{job="formwatch", shard!=""}[1d])) unless on (job, shard) up{job="formwatch"}
          or
          absent(up{job="formwatch"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "formwatch does not answer: {{ or $labels.shard $labels.instance \"there is no target\" }}"
          description: Nothing is judged, and scans wait at the broker. Read its log and start it; if it runs, check the scrape's token.
