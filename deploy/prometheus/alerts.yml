groups:
  - name: penduwatch
    rules:
      - alert: PenduwatchDown
        expr: up{job="penduwatch"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Read the daemon's log."

      - alert: PenduwatchBrokerLost
        expr: penduwatch_mqtt_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no broker. /healthz says why."

      - alert: PenduwatchStorageFailing
        expr: penduwatch_storage_ok == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot store. /healthz says why."

      - alert: PenduwatchDiskLow
        expr: penduwatch_disk_free_bytes < penduwatch_disk_reserve_bytes
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} is below its reserve. Free some space."

      # The window is shorter than `for`, so one large file is not taken for a trend.
      - alert: PenduwatchDiskFilling
        expr: predict_linear(penduwatch_disk_free_bytes[1h], 4 * 86400) < 0
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "At this rate the disk of {{ $labels.instance }} is full within four days."

      # Every pendulum has a backlog series, so this also finds one that never sent anything.
      - alert: PenduwatchSensorSilent
        expr: |
          (penduwatch_backlog_messages
            unless time() - penduwatch_last_crossing_timestamp_seconds < 300)
          and on (job, instance) penduwatch_mqtt_connected == 1
          and on (job, instance) penduwatch_storage_ok == 1
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.pendulum }} sends nothing. Check the bob and the sensor."

      # The ESS is taken before resampling, so one low value is normal, and it stays in the gauge
      # until the next update. Hence crossings must keep coming, in a window shorter than `for`.
      - alert: PenduwatchEssCollapsed
        expr: |
          penduwatch_effective_sample_size / penduwatch_particles < 0.05
          and increase(penduwatch_crossings_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Few particles of {{ $labels.pendulum }} carry weight. Use method 'smc'."

      # Likewise, the rate stays until the next move.
      - alert: PenduwatchAcceptanceLow
        expr: |
          penduwatch_acceptance_ratio < 0.05
          and increase(penduwatch_resamples_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The particles of {{ $labels.pendulum }} hardly move. Use the default proposal."

      # A backlog that shrinks is a daemon catching up.
      - alert: PenduwatchBacklogGrowing
        expr: |
          penduwatch_backlog_messages > 100
          and penduwatch_backlog_messages >= penduwatch_backlog_messages offset 5m
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pendulum }} falls behind. Use fewer particles or more daemons."

      # Keep the limit above checkpoint_interval.
      - alert: PenduwatchCheckpointStale
        expr: penduwatch_checkpoint_age_seconds > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pendulum }} has no recent checkpoint, so a restart will be slow."
