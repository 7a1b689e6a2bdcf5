# For `promtool test rules`. Time starts at zero, and each series has a sample a minute.
# Each case lists every alert that fires, so it also shows that the others keep quiet.
rule_files: [../../charts/formwatch/files/alerts.yml]
evaluation_interval: 1m

tests:
  - name: one bad piece between two scrapes fires though its alarm is gone, and ends 15 minutes later
    interval: 1m
    input_series:
      - &up { series: 'up{job="formwatch", instance="a"}', values: 1x200 }
      - { series: 'formwatch_alarm_active{job="formwatch", part="p", station="s", chart="local"}', values: 0x60 }
      - { series: 'formwatch_last_out_of_control_timestamp_seconds{job="formwatch", part="p", station="s"}', values: 0x29 1770x30 }
      - { series: 'formwatch_last_nonconforming_timestamp_seconds{job="formwatch", part="p", station="s"}', values: 0x29 1770x30 }
    promql_expr_test:
      - { expr: &firing 'count without (job, severity, alertstate) (ALERTS{alertstate="firing"})', eval_time: 29m }
      - expr: *firing
        eval_time: 30m
        exp_samples: &bad_piece
          - { labels: '{alertname="FormwatchOutOfControl", part="p", station="s"}', value: 1 }
          - { labels: '{alertname="FormwatchNonconforming", part="p", station="s"}', value: 1 }
      - { expr: *firing, eval_time: 44m, exp_samples: *bad_piece }
      - { expr: *firing, eval_time: 46m }

  - name: the first bad piece of a new station fires
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_last_out_of_control_timestamp_seconds{job="formwatch", part="p", station="s"}', values: _x30 1770x30 }
      - { series: 'formwatch_last_nonconforming_timestamp_seconds{job="formwatch", part="p", station="s"}', values: _x30 1770x30 }
    promql_expr_test:
      - { expr: *firing, eval_time: 30m, exp_samples: *bad_piece }
      - { expr: *firing, eval_time: 46m }

  - name: a bad piece just before a long outage fires after the restart at a new address, and an old one does not
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_last_out_of_control_timestamp_seconds{job="formwatch", instance="a", part="p", station="s"}', values: 0x20 stale }
      - { series: 'formwatch_last_out_of_control_timestamp_seconds{job="formwatch", instance="b", part="p", station="s"}', values: _x90 1210x30 }
      - { series: 'formwatch_last_nonconforming_timestamp_seconds{job="formwatch", instance="b", part="p", station="s"}', values: _x90 1210x30 }
      - { series: 'formwatch_last_nonconforming_timestamp_seconds{job="formwatch", instance="a", part="p", station="old"}', values: 0x20 stale }
      - { series: 'formwatch_last_nonconforming_timestamp_seconds{job="formwatch", instance="b", part="p", station="old"}', values: _x90 0x30 }
      - { series: 'formwatch_last_nonconforming_timestamp_seconds{job="formwatch", part="p", station="older"}', values: _x90 -90000x30 }
    promql_expr_test:
      - { expr: *firing, eval_time: 90m, exp_samples: *bad_piece }
      - { expr: *firing, eval_time: 106m }

  - name: an open alarm fires for as long as it is open
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_alarm_active{job="formwatch", part="p", station="s", chart="drift"}', values: 1x59 0x5 }
    promql_expr_test:
      - { expr: *firing, eval_time: 59m, exp_samples: [{ labels: '{alertname="FormwatchOutOfControl", part="p", station="s"}', value: 1 }] }
      - { expr: *firing, eval_time: 60m }

  - name: each stream fires for itself, and its station's other streams do not
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_alarm_active{job="formwatch", part="p", station="s", stream="cavity=3", chart="form"}', values: 0x29 1x30 }
      - { series: 'formwatch_alarm_active{job="formwatch", part="p", station="s", stream="cavity=4", chart="form"}', values: 0x60 }
      - { series: 'formwatch_last_out_of_control_timestamp_seconds{job="formwatch", part="p", station="s", stream="cavity=3"}', values: _x30 1770x30 }
      - { series: 'formwatch_last_nonconforming_timestamp_seconds{job="formwatch", part="p", station="s", stream="cavity=4"}', values: _x30 1770x30 }
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="FormwatchOutOfControl", part="p", station="s", stream="cavity=3"}', value: 1 }
          - { labels: '{alertname="FormwatchNonconforming", part="p", station="s", stream="cavity=4"}', value: 1 }

  - name: failed pieces fire from 15 minutes on until they are answered, and are no change of the process
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_unanswered_failed_pieces{job="formwatch", part="p", station="s"}', values: 0x9 1x9 2x79 0x9 }
      - { series: 'formwatch_unanswered_failed_pieces{job="formwatch", part="p", station="prompt"}', values: 0x9 1x9 0x90 }
      - { series: 'formwatch_alarm_active{job="formwatch", part="p", station="s", chart="local"}', values: 0x110 }
    promql_expr_test:
      - { expr: *firing, eval_time: 24m }
      - expr: *firing
        eval_time: 25m
        exp_samples: &unanswered [{ labels: '{alertname="FormwatchFailedPieceUnanswered", part="p", station="s"}', value: 1 }]
      - { expr: *firing, eval_time: 99m, exp_samples: *unanswered }
      - { expr: *firing, eval_time: 100m }

  - name: a near limit fires until its shift ends, and a far one does not
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_pieces_to_limit{job="formwatch", part="p", station="s", chart="drift"}', values: 200-10x15 stale }
      - { series: 'formwatch_pieces_to_limit{job="formwatch", part="p", station="s", chart="wear"}', values: 900-10x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 9m }
      - { expr: *firing, eval_time: 10m, exp_samples: [{ labels: '{alertname="FormwatchLimitNear", part="p", station="s"}', value: 1 }] }
      - { expr: *firing, eval_time: 16m }

  - name: stalled learning fires while it lasts, and a scan that is not charted for an hour
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_baseline_stalled{job="formwatch", part="p", station="s"}', values: 0x4 1x4 0x80 }
      - { series: 'formwatch_last_not_charted_timestamp_seconds{job="formwatch", part="p", station="s"}', values: _x20 1190x70 }
    promql_expr_test:
      - { expr: *firing, eval_time: 4m }
      - { expr: *firing, eval_time: 6m, exp_samples: [{ labels: '{alertname="FormwatchLearningStalled", part="p", station="s"}', value: 1 }] }
      - { expr: *firing, eval_time: 79m, exp_samples: [{ labels: '{alertname="FormwatchScansNotCharted", part="p", station="s"}', value: 1 }] }
      - { expr: *firing, eval_time: 80m }

  - name: a silent scanner fires, and one that changed parts or was retired does not
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_last_scan_timestamp_seconds{job="formwatch", part="p", station="silent"}', values: 0x40 }
      - { series: 'formwatch_last_scan_timestamp_seconds{job="formwatch", part="p", station="changed"}', values: 0x40 }
      - { series: 'formwatch_last_scan_timestamp_seconds{job="formwatch", part="q", station="changed"}', values: 0+60x40 }
      - { series: 'formwatch_last_scan_timestamp_seconds{job="formwatch", part="p", station="retired"}', values: -700000x40 }
    promql_expr_test:
      - { expr: *firing, eval_time: 30m }
      - { expr: *firing, eval_time: 31m, exp_samples: [{ labels: '{alertname="FormwatchScannerSilent", station="silent"}', value: 1 }] }

  - name: three rejections fire, as does a new station's first, and a stray one does not
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_scans_total{job="formwatch", part="p", station="three", status="rejected"}', values: 7x34 8 9 10x40 }
      - { series: 'formwatch_scans_total{job="formwatch", part="p", station="stray", status="rejected"}', values: 7x34 8x42 }
      - { series: 'formwatch_scans_total{job="formwatch", part="p", station="stray", status="measured"}', values: 90+1x77 }
      - { series: 'formwatch_last_scan_timestamp_seconds{job="formwatch", part="p", station="stray"}', values: 0+60x77 }
      - { series: 'formwatch_scans_total{job="formwatch", part="p", station="new", status="rejected"}', values: _x37 1x40 }
      - { series: 'formwatch_scans_total{job="formwatch", part="p", station="new", status="measured"}', values: _x37 0x40 }
      - { series: 'formwatch_last_scan_timestamp_seconds{job="formwatch", part="p", station="new"}', values: _x37 2200x40 }
    promql_expr_test:
      - { expr: *firing, eval_time: 36m }
      - expr: *firing
        eval_time: 37m
        exp_samples:
          - { labels: '{alertname="FormwatchScansRejected", part="p", station="three"}', value: 1 }
          - { labels: '{alertname="FormwatchScansRejected", part="p", station="new"}', value: 1 }
      - { expr: 'ALERTS{alertname="FormwatchScansRejected"}', eval_time: 70m }

  - name: a backlog fires if it grows or stands, and not while it drains
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_backlog_scans{job="formwatch", instance="grows"}', values: 0+10x20 }
      - { series: 'formwatch_backlog_scans{job="formwatch", instance="stands"}', values: 0 0 0 50x20 }
      - { series: 'formwatch_backlog_scans{job="formwatch", instance="drains"}', values: 900-10x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 12m }
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="FormwatchBacklogGrowing", instance="grows"}', value: 1 }
          - { labels: '{alertname="FormwatchBacklogGrowing", instance="stands"}', value: 1 }

  - name: faults of the daemon fire once they last
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_broker_connected{job="formwatch", instance="a"}', values: 1 0 1x7 0x10 }
      - { series: 'formwatch_storage_failing{job="formwatch", instance="a"}', values: 0 0 1 0x6 1x10 }
      - { series: 'formwatch_config_reload_failed{job="formwatch", instance="a"}', values: 0x9 1x10 }
      - { series: 'formwatch_disk_available_bytes{job="formwatch", instance="a"}', values: 11x9 9x10 }
      - { series: 'formwatch_disk_size_bytes{job="formwatch", instance="a"}', values: 100x20 }
    promql_expr_test:
      - { expr: *firing, eval_time: 1m }
      - { expr: *firing, eval_time: 2m }
      - { expr: *firing, eval_time: 9m }
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="FormwatchBrokerLost", instance="a"}', value: 1 }
          - { labels: '{alertname="FormwatchStorageFailing", instance="a"}', value: 1 }
          - { labels: '{alertname="FormwatchReloadFailed", instance="a"}', value: 1 }
          - { labels: '{alertname="FormwatchDiskLow", instance="a"}', value: 1 }

  - name: a station that is set aside fires while it is, and damaged data for an hour
    interval: 1m
    input_series:
      - { series: 'up{job="formwatch"}', values: 1x90 }
      - { series: 'formwatch_station_set_aside{job="formwatch", part="p", station="a"}', values: 0x4 1x4 0x80 }
      - { series: 'formwatch_last_fault_timestamp_seconds{job="formwatch", part="p", station="a"}', values: 0x4 300x85 }
    promql_expr_test:
      - { expr: *firing, eval_time: 4m }
      - expr: *firing
        eval_time: 6m
        exp_samples: [{ labels: '{alertname="FormwatchStationSetAside", part="p", station="a"}', value: 1 }]
      - expr: *firing
        eval_time: 30m
        exp_samples: [{ labels: '{alertname="FormwatchDataDamaged", part="p", station="a"}', value: 1 }]
      - { expr: *firing, eval_time: 70m }

  - name: refused results fire once they last, a lost session for an hour, and a short session while it is short
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_refused_results{job="formwatch", instance="a"}', values: 0 1 0 0 1x5 0x90 }
      - { series: 'formwatch_publishing_failing{job="formwatch", instance="a"}', values: 0x11 1x4 0x90 }
      - { series: 'formwatch_last_session_lost_timestamp_seconds{job="formwatch", instance="a"}', values: 0x19 1200x90 }
      - { series: 'formwatch_session_expiry_seconds{job="formwatch", instance="a"}', values: 7776000x89 3600x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 3m }
      - { expr: *firing, eval_time: 7m, exp_samples: &refused [{ labels: '{alertname="FormwatchResultsRefused", instance="a"}', value: 1 }] }
      - { expr: *firing, eval_time: 11m }
      - { expr: *firing, eval_time: 15m, exp_samples: *refused }
      - { expr: *firing, eval_time: 79m, exp_samples: [{ labels: '{alertname="FormwatchSessionLost", instance="a"}', value: 1 }] }
      - { expr: *firing, eval_time: 81m }
      - { expr: *firing, eval_time: 91m, exp_samples: [{ labels: '{alertname="FormwatchSessionShort", instance="a"}', value: 1 }] }

  - name: a scanner's wrong time fires for an hour, and the server's clock for a jump but not for a holiday
    interval: 1m
    input_series:
      - *up
      - { series: 'formwatch_last_implausible_time_timestamp_seconds{job="formwatch", part="p", station="s"}', values: 0x4 300x90 }
      - { series: 'formwatch_clock_gap_seconds{job="formwatch", instance="a"}', values: 1814400x79 315360000x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 4m }
      - expr: *firing
        eval_time: 64m
        exp_samples: [{ labels: '{alertname="FormwatchScannerClockWrong", part="p", station="s"}', value: 1 }]
      - { expr: *firing, eval_time: 66m }
      - { expr: *firing, eval_time: 81m, exp_samples: [{ labels: '{alertname="FormwatchClockJumped", instance="a"}', value: 1 }] }

  - name: a daemon that fails or a shard that vanishes fires, and one that moves does not
    interval: 1m
    input_series:
      - { series: 'up{job="formwatch", instance="a"}', values: 1x4 0x5 }
      - { series: 'up{job="formwatch", instance="b", shard="gone"}', values: 1x4 stale }
      - { series: 'up{job="formwatch", instance="c", shard="moved"}', values: 1x4 stale }
      - { series: 'up{job="formwatch", instance="d", shard="moved"}', values: _x6 1x4 }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="FormwatchDown", instance="a"}', value: 1 }
          - { labels: '{alertname="FormwatchDown", shard="gone"}', value: 1 }

  - name: having no target at all fires
    interval: 1m
    promql_expr_test:
      - { expr: *firing, eval_time: 2m, exp_samples: [{ labels: '{alertname="FormwatchDown"}', value: 1 }] }
