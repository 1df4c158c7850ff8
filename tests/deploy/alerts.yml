# For `promtool test rules`. In each test, `bad` must fire and the other series must not.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="penduwatch", instance="bad"}', values: 1 0x9}
      - {series: 'up{job="penduwatch", instance="restarted"}', values: 1 1 1 0 0 1x5}
      - {series: 'up{job="other", instance="other"}', values: 0x10}
    alert_rule_test:
      - {alertname: PenduwatchDown, eval_time: 2m}
      - alertname: PenduwatchDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: penduwatch, instance: bad}
            exp_annotations: {summary: bad does not answer. Read the daemon's log.}

  - interval: 1m
    input_series:
      - {series: 'penduwatch_mqtt_connected{instance="bad"}', values: 1 0x9}
      - {series: 'penduwatch_mqtt_connected{instance="blip"}', values: 1 1 1 0 0 1x5}
    alert_rule_test:
      - {alertname: PenduwatchBrokerLost, eval_time: 2m}
      - alertname: PenduwatchBrokerLost
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: bad has no broker. /healthz says why.}

  - interval: 1m
    input_series:
      - {series: 'penduwatch_storage_ok{instance="bad"}', values: 1 0x9}
      - {series: 'penduwatch_storage_ok{instance="blip"}', values: 1 1 1 0 1x6}
    alert_rule_test:
      - {alertname: PenduwatchStorageFailing, eval_time: 1m}
      - alertname: PenduwatchStorageFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: bad cannot store. /healthz says why.}

  - interval: 1m
    input_series:
      - {series: 'penduwatch_mqtt_connected{instance="a"}', values: 1x20}
      - {series: 'penduwatch_storage_ok{instance="a"}', values: 1x20}
      - {series: 'penduwatch_backlog_messages{instance="a", pendulum="bad"}', values: 0x20}
      - series: 'penduwatch_last_crossing_timestamp_seconds{instance="a", pendulum="bad"}'
        values: 0x20
      - {series: 'penduwatch_backlog_messages{instance="a", pendulum="swinging"}', values: 0x20}
      - series: 'penduwatch_last_crossing_timestamp_seconds{instance="a", pendulum="swinging"}'
        values: 0+60x20
      - {series: 'penduwatch_mqtt_connected{instance="cut-off"}', values: 0x20}
      - {series: 'penduwatch_storage_ok{instance="cut-off"}', values: 1x20}
      - {series: 'penduwatch_backlog_messages{instance="cut-off", pendulum="b"}', values: 0x20}
      - {series: 'penduwatch_mqtt_connected{instance="full"}', values: 1x20}
      - {series: 'penduwatch_storage_ok{instance="full"}', values: 0x20}
      - {series: 'penduwatch_backlog_messages{instance="full", pendulum="c"}', values: 0x20}
    alert_rule_test:
      - {alertname: PenduwatchSensorSilent, eval_time: 9m}
      - alertname: PenduwatchSensorSilent
        eval_time: 11m
        exp_alerts: &silent
          - exp_labels: {severity: info, instance: a, pendulum: bad}
            exp_annotations: {summary: bad sends nothing. Check the bob and the sensor.}

  # A sensor that was never heard has no timestamp.
  - interval: 1m
    input_series:
      - {series: 'penduwatch_mqtt_connected{instance="a"}', values: 1x20}
      - {series: 'penduwatch_storage_ok{instance="a"}', values: 1x20}
      - {series: 'penduwatch_backlog_messages{instance="a", pendulum="bad"}', values: 0x20}
    alert_rule_test:
      - {alertname: PenduwatchSensorSilent, eval_time: 4m}
      - {alertname: PenduwatchSensorSilent, eval_time: 6m, exp_alerts: *silent}

  - interval: 1m
    input_series:
      - {series: 'penduwatch_effective_sample_size{pendulum="bad"}', values: 2000 10x19}
      - {series: 'penduwatch_particles{pendulum="bad"}', values: 2500x20}
      - {series: 'penduwatch_crossings_total{pendulum="bad"}', values: 0+60x20}
      - {series: 'penduwatch_effective_sample_size{pendulum="dip"}', values: 2000x9 10 2000x9}
      - {series: 'penduwatch_particles{pendulum="dip"}', values: 2500x20}
      - {series: 'penduwatch_crossings_total{pendulum="dip"}', values: 0+60x20}
      - {series: 'penduwatch_effective_sample_size{pendulum="ended-low"}', values: 2000 10x19}
      - {series: 'penduwatch_particles{pendulum="ended-low"}', values: 2500x20}
      - {series: 'penduwatch_crossings_total{pendulum="ended-low"}', values: 0 60x19}
    alert_rule_test:
      - {alertname: PenduwatchEssCollapsed, eval_time: 5m}
      - alertname: PenduwatchEssCollapsed
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, pendulum: bad}
            exp_annotations: {summary: Few particles of bad carry weight. Use method 'smc'.}

  - interval: 1m
    input_series:
      - {series: 'penduwatch_acceptance_ratio{pendulum="bad"}', values: 0.9 0.01x19}
      - {series: 'penduwatch_resamples_total{pendulum="bad"}', values: 0+1x20}
      - {series: 'penduwatch_acceptance_ratio{pendulum="healthy"}', values: 0.2x20}
      - {series: 'penduwatch_resamples_total{pendulum="healthy"}', values: 0+1x20}
      - {series: 'penduwatch_acceptance_ratio{pendulum="low-once"}', values: 0.9 0.01x19}
      - {series: 'penduwatch_resamples_total{pendulum="low-once"}', values: 0 1x19}
    alert_rule_test:
      - {alertname: PenduwatchAcceptanceLow, eval_time: 15m}
      - alertname: PenduwatchAcceptanceLow
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, pendulum: bad}
            exp_annotations: {summary: The particles of bad hardly move. Use the default proposal.}

  - interval: 1m
    input_series:
      - {series: 'penduwatch_backlog_messages{pendulum="bad"}', values: 0+50x20}
      - {series: 'penduwatch_backlog_messages{pendulum="catching-up"}', values: 0 9000-100x19}
      - {series: 'penduwatch_backlog_messages{pendulum="small"}', values: 0+1x20}
    alert_rule_test:
      - {alertname: PenduwatchBacklogGrowing, eval_time: 14m}
      - alertname: PenduwatchBacklogGrowing
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, pendulum: bad}
            exp_annotations: {summary: bad falls behind. Use fewer particles or more daemons.}

  - interval: 1m
    input_series:
      - {series: 'penduwatch_checkpoint_age_seconds{pendulum="bad"}', values: 0+60x20}
      - {series: 'penduwatch_checkpoint_age_seconds{pendulum="busy"}', values: 29x20}
      - {series: 'penduwatch_checkpoint_age_seconds{pendulum="idle"}', values: 0x20}
    alert_rule_test:
      - {alertname: PenduwatchCheckpointStale, eval_time: 10m}
      - alertname: PenduwatchCheckpointStale
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, pendulum: bad}
            exp_annotations: {summary: "bad has no recent checkpoint, so a restart will be slow."}

  - interval: 1m
    input_series:
      - {series: 'penduwatch_disk_free_bytes{instance="bad"}', values: 300 150x19}
      - {series: 'penduwatch_disk_reserve_bytes{instance="bad"}', values: 200x20}
      - {series: 'penduwatch_disk_free_bytes{instance="blip"}', values: 300x4 150x2 300x12}
      - {series: 'penduwatch_disk_reserve_bytes{instance="blip"}', values: 200x20}
      - {series: 'penduwatch_disk_free_bytes{instance="no-reserve"}', values: 150x20}
      - {series: 'penduwatch_disk_reserve_bytes{instance="no-reserve"}', values: 0x20}
    alert_rule_test:
      - {alertname: PenduwatchDiskLow, eval_time: 5m}
      - alertname: PenduwatchDiskLow
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: The disk of bad is below its reserve. Free some space.}

  # `bad` has three days left, and `slow` a week.
  - interval: 1m
    input_series:
      - {series: 'penduwatch_disk_free_bytes{instance="bad"}', values: 4320-1x200}
      - {series: 'penduwatch_disk_free_bytes{instance="slow"}', values: 10080-1x200}
      - {series: 'penduwatch_disk_free_bytes{instance="one-file"}', values: 9000x5 1000x195}
    alert_rule_test:
      - {alertname: PenduwatchDiskFilling, eval_time: 119m}
      - alertname: PenduwatchDiskFilling
        eval_time: 130m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: At this rate the disk of bad is full within four days.}
