# Example Prometheus rules for the /metrics of `stationd web`, scraped as the job "stationd".
groups:
  - name: stationd
    rules:
      - alert: MonitorDown
        expr: up{job="stationd"} == 0 or stationd_bus_connected == 0 or absent(stationd_up)
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "No station can be heard, so the other rules are blind"}

      - alert: StationSilent
        expr: stationd_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.station }} is offline or silent"}

      - alert: ShutterOpenWithoutPermit
        expr: stationd_alarm{source="permit/shutter"} == 1
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.station }}: the shutter is open without a permit"}

      - alert: StationFault
        expr: stationd_state{state="fault"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.station }} is in its fault state"}

      - alert: StationAlarm
        expr: stationd_alarm{source!="permit/shutter"} == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }}: alarm from {{ $labels.source }}"}

      - alert: PointingOff
        expr: stationd_pointing_error_degrees > 0.01 and on (station) stationd_laser_permit == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }} fires over 36 arcseconds off its target"}

      - alert: CalibrationJump
        expr: abs(stationd_calibration_jump_seconds) > 100e-12
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }}: the system delay has jumped by over 100 ps"}

      - alert: DataDropped
        expr: increase(stationd_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }} has lost data at {{ $labels.where }}"}

      - alert: PassesWithoutData
        expr: >-
          increase(stationd_passes_total[12h]) > 5
          and increase(stationd_returns_total[12h]) == 0
          and increase(stationd_doppler_counts_total[12h]) == 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }} tracks, but has measured nothing in 12 hours"}

      - alert: BadMessages
        expr: increase(stationd_bus_messages_total{outcome=~"malformed|oversized"}[10m]) > 0
        labels: {severity: info}
        annotations: {summary: "Something publishes {{ $labels.outcome }} messages on the bus"}
