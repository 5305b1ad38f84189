groups:
  # Every replica reports every sensor, so `max by (sensor)` gives one alert for each.
  - name: thetastream-sensors
    rules:
      - alert: ThetastreamSensorSilent
        expr: time() - max by (sensor) (thetastream_sensor_last_observation_timestamp_seconds) > 900
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Sensor {{ $labels.sensor }} has sent nothing for 15 minutes.
          action: Check its gateway and the service's refusals. If it is retired, delete it.

      - alert: ThetastreamSensorStuck
        expr: max by (sensor) (thetastream_sensor_warning{code="saturated_output"}) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The output of sensor {{ $labels.sensor }} has stopped switching.
          action: Check its wiring and threshold, and that the inputs cross the switch point.

      - alert: ThetastreamSensorDrifting
        expr: max by (sensor) (thetastream_sensor_warning{code="drift"}) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Recent data from sensor {{ $labels.sensor }} no longer fit its estimate.
          action: Find what changed, then reset the sensor. To follow drift, define it with a memory.

      # The low end of the interval now, against the lowest that its high end has been in 30 days.
      - alert: ThetastreamSensorSlowed
        expr: |
          max by (sensor, input) (thetastream_response{quantity="response_time"} - 2 * thetastream_response_stderr)
            > 1.3 * min_over_time(
              (max by (sensor, input) (thetastream_response{quantity="response_time"} + 2 * thetastream_response_stderr) > 0)[30d:15m]
            )
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Sensor {{ $labels.sensor }} answers {{ $labels.input }} over 30% more slowly than it did.
          action: Check it for ageing, fouling or a blocked line. Its page in the console shows the trend.

      - alert: ThetastreamControlLost
        expr: max by (sensor) (thetastream_control_mode{mode=~"searching|at_limit|stuck|out_of_limits"})
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The loop of sensor {{ $labels.sensor }} is not holding its output at the switch point.
          action: Its page in the console says why. Check the sensor, the actuator and the limits.

      - alert: ThetastreamSensorMisdefined
        expr: max by (sensor, code) (thetastream_sensor_warning{code=~"misfit|hysteresis|feedback"}) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The definition of sensor {{ $labels.sensor }} does not suit its data ({{ $labels.code }}).
          action: Do not trust its estimate. The warning names the cause, and the fix if there is one.

      - alert: ThetastreamSensorWildInput
        expr: max by (sensor) (thetastream_sensor_warning{code="outlier"}) == 1
        for: 10m
        labels:
          severity: info
        annotations:
          summary: An input of sensor {{ $labels.sensor }} has read a wild value, which was left out.
          action: Its estimate names the input and the value. Check the device, and give the input a range.

      - alert: ThetastreamSensorPoorlyExcited
        expr: max by (sensor) (thetastream_sensor_warning{code="weak_excitation"}) == 1
        for: 30m
        labels:
          severity: info
        annotations:
          summary: The inputs of sensor {{ $labels.sensor }} vary too little to learn every parameter.
          action: Its estimate names the parameters. Vary those inputs separately, or remove them.

      # By the time and not the count, whose series is new at the first case and so shows no increase.
      - alert: ThetastreamSensorLeftOut
        expr: time() - max by (sensor, kind, reason) (thetastream_sensor_last_left_out_timestamp_seconds{kind!="excluded"}) < 900
        labels:
          severity: info
        annotations:
          summary: Sensor {{ $labels.sensor }} has had {{ $labels.kind }} observations ({{ $labels.reason }}).
          action: Its page in the console shows the latest case, and what to do.

      - alert: ThetastreamSensorLosingData
        expr: |
          sum by (sensor) (max by (sensor, reason) (rate(thetastream_sensor_left_out_total{kind!="excluded"}[5m])))
            > 0.05 * max by (sensor) (rate(thetastream_sensor_observations_total[5m]))
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Observations of sensor {{ $labels.sensor }} keep being left out or mispaired.
          action: Its page in the console shows the reasons. Do not trust its estimate meanwhile.

      - alert: ThetastreamSensorsUnwatched
        expr: sum(max by (shard) (thetastream_sensors_omitted + thetastream_sensors_unreadable)) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Sensors with no metrics, and so no alerts: {{ $value }}."
          action: Raise THETASTREAM_METRICS_MAX_SENSORS or scrape more shards, or restore those listed as unreadable.

      # The counts of the fleet, less the sensors whose own series raise the alerts above.
      - alert: ThetastreamFleetTrouble
        expr: |
          max by (status) (thetastream_fleet_sensors{status=~"unreliable|unreadable"})
            - (
              count by (status) (max by (sensor, status) (thetastream_sensor_status))
                or 0 * max by (status) (thetastream_fleet_sensors)
            ) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Sensors that are {{ $labels.status }}, and have no series of their own: {{ $value }}."
          action: Filter the console's list by that status, or GET /v1/sensors?status={{ $labels.status }}.

      - alert: ThetastreamFleetCountsStale
        expr: max(thetastream_fleet_lag_seconds) > 3600
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The counts of the fleet may be over an hour behind.
          action: Add workers, which share the counting. If the lag only grows, read the service's log.

  - name: thetastream-service
    rules:
      - alert: ThetastreamServiceDown
        expr: up{job="thetastream"} == 0 or absent(up{job="thetastream"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Prometheus cannot scrape {{ or $labels.instance "any replica" }}.
          action: Read the service's log. If the target's error is 401, give Prometheus a read key.

      - alert: ThetastreamStoreDown
        expr: thetastream_store_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot write to its store, and takes no observations."
          action: GET /readyz names the cause. The service recovers by itself once that is mended.

      - alert: ThetastreamHighErrorRate
        expr: |
          sum(rate(thetastream_http_requests_total{route!~"/healthz|/readyz|/metrics", status=~"5.."}[5m]))
            / sum(rate(thetastream_http_requests_total{route!~"/healthz|/readyz|/metrics"}[5m]))
            > 0.05
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests end in a server error."
          action: Read the service's log, and check that the store has memory and disk to spare.

      # Covers what the error rate cannot see: 4xx answers, and errors on WebSockets.
      - alert: ThetastreamRefusingMessages
        expr: sum by (reason) (rate(thetastream_refusals_total[5m])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Messages keep being refused with {{ $labels.reason }}.
          action: Find the sender. The answer it gets names the cause, and the field and row.
