# For `promtool test rules`. Replicas "a" and "b" share a store, so both report every sensor.
rule_files:
  - ../../deploy/prometheus/alerts.yml
evaluation_interval: 1m

tests:
  - name: a sensor is silent from 15 minutes after its last observation until its next
    interval: 1m
    input_series:
      - series: thetastream_sensor_last_observation_timestamp_seconds{sensor="quiet", instance="a"}
        values: 0x20 1260+60x10
      - series: thetastream_sensor_last_observation_timestamp_seconds{sensor="quiet", instance="b"}
        values: 0x20 1260+60x10
      - series: thetastream_sensor_last_observation_timestamp_seconds{sensor="busy", instance="a"}
        values: 0+60x30
    alert_rule_test:
      - {alertname: ThetastreamSensorSilent, eval_time: 14m, exp_alerts: []}
      - alertname: ThetastreamSensorSilent
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: quiet}
            exp_annotations:
              summary: Sensor quiet has sent nothing for 15 minutes.
              action: Check its gateway and the service's refusals. If it is retired, delete it.
      - {alertname: ThetastreamSensorSilent, eval_time: 22m, exp_alerts: []}

  - name: each lasting warning raises its own alert, once, and a passing one raises none
    interval: 1m
    input_series:
      - series: thetastream_sensor_warning{sensor="stuck", code="saturated_output", instance="a"}
        values: 1x35 0x10
      - series: thetastream_sensor_warning{sensor="stuck", code="saturated_output", instance="b"}
        values: 1x35 0x10
      - series: thetastream_sensor_warning{sensor="moved", code="drift", instance="a"}
        values: 1x35 0x10
      - series: thetastream_sensor_warning{sensor="moved", code="drift", instance="b"}
        values: 1x35 0x10
      - series: thetastream_sensor_warning{sensor="flat", code="weak_excitation", instance="a"}
        values: 1x35 0x10
      - series: thetastream_sensor_warning{sensor="flat", code="weak_excitation", instance="b"}
        values: 1x35 0x10
      - series: thetastream_sensor_warning{sensor="blip", code="saturated_output", instance="a"}
        values: 0x30 1x4 0x10
      - series: thetastream_sensor_warning{sensor="blip", code="drift", instance="a"}
        values: 0x30 1x4 0x10
      - series: thetastream_sensor_warning{sensor="sticky", code="hysteresis", instance="a"}
        values: 1x35 0x10
      - series: thetastream_sensor_warning{sensor="spiky", code="outlier", instance="a"}
        values: 1x35 0x10
      - series: thetastream_sensor_warning{sensor="blip", code="weak_excitation", instance="a"}
        values: 0x30 1x4 0x10
    alert_rule_test:
      - alertname: ThetastreamSensorStuck
        eval_time: 34m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: stuck}
            exp_annotations:
              summary: The output of sensor stuck has stopped switching.
              action: Check its wiring and threshold, and that the inputs cross the switch point.
      - alertname: ThetastreamSensorDrifting
        eval_time: 34m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: moved}
            exp_annotations:
              summary: Recent data from sensor moved no longer fit its estimate.
              action: Find what changed, then reset the sensor. To follow drift, define it with a memory.
      - alertname: ThetastreamSensorPoorlyExcited
        eval_time: 34m
        exp_alerts:
          - exp_labels: {severity: info, sensor: flat}
            exp_annotations:
              summary: The inputs of sensor flat vary too little to learn every parameter.
              action: Its estimate names the parameters. Vary those inputs separately, or remove them.
      - alertname: ThetastreamSensorMisdefined
        eval_time: 34m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: sticky, code: hysteresis}
            exp_annotations:
              summary: The definition of sensor sticky does not suit its data (hysteresis).
              action: Do not trust its estimate. The warning names the cause, and the fix if there is one.
      - alertname: ThetastreamSensorWildInput
        eval_time: 34m
        exp_alerts:
          - exp_labels: {severity: info, sensor: spiky}
            exp_annotations:
              summary: An input of sensor spiky has read a wild value, which was left out.
              action: Its estimate names the input and the value. Check the device, and give the input a range.
      - {alertname: ThetastreamSensorMisdefined, eval_time: 40m, exp_alerts: []}
      - {alertname: ThetastreamSensorWildInput, eval_time: 40m, exp_alerts: []}
      - {alertname: ThetastreamSensorStuck, eval_time: 40m, exp_alerts: []}
      - {alertname: ThetastreamSensorDrifting, eval_time: 40m, exp_alerts: []}
      - {alertname: ThetastreamSensorPoorlyExcited, eval_time: 40m, exp_alerts: []}

  - name: sensors without metrics are counted once
    interval: 1m
    input_series:
      - {series: 'thetastream_sensors_omitted{instance="a"}', values: 0x15 3x15}
      - {series: 'thetastream_sensors_omitted{instance="b"}', values: 0x15 3x15}
      - {series: 'thetastream_sensors_unreadable{instance="a"}', values: 0x15 1x15}
      - {series: 'thetastream_sensors_unreadable{instance="b"}', values: 0x15 1x15}
    alert_rule_test:
      - {alertname: ThetastreamSensorsUnwatched, eval_time: 15m, exp_alerts: []}
      - alertname: ThetastreamSensorsUnwatched
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Sensors with no metrics, and so no alerts: 4."
              action: Raise THETASTREAM_METRICS_MAX_SENSORS or scrape more shards, or restore those listed as unreadable.

  - name: trouble is reported for the sensors that no scrape holds, and so are stale counts
    interval: 1m
    input_series:
      - {series: 'thetastream_fleet_sensors{instance="a", status="unreliable"}', values: 1x20 3x20}
      - {series: 'thetastream_fleet_sensors{instance="b", status="unreliable"}', values: 1x20 3x20}
      - {series: 'thetastream_fleet_sensors{instance="a", status="unreadable"}', values: 0x20 1x20}
      - {series: 'thetastream_fleet_sensors{instance="a", status="caution"}', values: 9x41}
      - {series: 'thetastream_sensor_status{instance="a", sensor="s", status="unreliable"}', values: 1x41}
      - {series: 'thetastream_sensor_status{instance="b", sensor="s", status="unreliable"}', values: 1x41}
      - {series: 'thetastream_fleet_lag_seconds{instance="a"}', values: 60x20 3660+60x20}
    alert_rule_test:
      - {alertname: ThetastreamFleetTrouble, eval_time: 20m, exp_alerts: []}
      - {alertname: ThetastreamFleetCountsStale, eval_time: 20m, exp_alerts: []}
      - alertname: ThetastreamFleetTrouble
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, status: unreliable}
            exp_annotations:
              summary: "Sensors that are unreliable, and have no series of their own: 2."
              action: Filter the console's list by that status, or GET /v1/sensors?status=unreliable.
          - exp_labels: {severity: warning, status: unreadable}
            exp_annotations:
              summary: "Sensors that are unreadable, and have no series of their own: 1."
              action: Filter the console's list by that status, or GET /v1/sensors?status=unreadable.
      - alertname: ThetastreamFleetCountsStale
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The counts of the fleet may be over an hour behind.
              action: Add workers, which share the counting. If the lag only grows, read the service's log.

  - name: a replica that stays down is named, and a restart or another job is not
    interval: 1m
    input_series:
      - {series: 'up{job="thetastream", instance="a"}', values: 1 1 0 1x10}
      - {series: 'up{job="thetastream", instance="b"}', values: 1x4 0x8}
      - {series: 'up{job="other", instance="c"}', values: 0x13}
    alert_rule_test:
      - {alertname: ThetastreamServiceDown, eval_time: 2m, exp_alerts: []}
      - alertname: ThetastreamServiceDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, job: thetastream, instance: b}
            exp_annotations:
              summary: Prometheus cannot scrape b.
              action: Read the service's log. If the target's error is 401, give Prometheus a read key.

  - name: no replica at all is an outage too
    interval: 1m
    input_series:
      - {series: 'up{job="other", instance="c"}', values: 1x10}
    alert_rule_test:
      - alertname: ThetastreamServiceDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: thetastream}
            exp_annotations:
              summary: Prometheus cannot scrape any replica.
              action: Read the service's log. If the target's error is 401, give Prometheus a read key.

  - name: a store that stays away is reported by the replica that lost it
    interval: 1m
    input_series:
      - {series: 'thetastream_store_up{instance="a"}', values: 1 1 0 1x10}
      - {series: 'thetastream_store_up{instance="b"}', values: 1x4 0x4 1x4}
    alert_rule_test:
      - {alertname: ThetastreamStoreDown, eval_time: 2m, exp_alerts: []}
      - alertname: ThetastreamStoreDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, instance: b}
            exp_annotations:
              summary: b cannot write to its store, and takes no observations.
              action: GET /readyz names the cause. The service recovers by itself once that is mended.
      - {alertname: ThetastreamStoreDown, eval_time: 11m, exp_alerts: []}

  - name: the error rate counts server errors of real traffic, over all replicas
    interval: 1m
    input_series:
      - series: thetastream_http_requests_total{route="/v1/observations", status="200", instance="a"}
        values: 0+700x40
      - series: thetastream_http_requests_total{route="/v1/observations", status="422", instance="a"}
        values: 0+200x40
      - series: thetastream_http_requests_total{route="/v1/observations", status="503", instance="b"}
        values: 0+10x15 250+100x25
      - series: thetastream_http_requests_total{route="/readyz", status="503", instance="b"}
        values: 0+500x40
    alert_rule_test:
      - {alertname: ThetastreamHighErrorRate, eval_time: 15m, exp_alerts: []}
      - alertname: ThetastreamHighErrorRate
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: 10% of requests end in a server error.
              action: Read the service's log, and check that the store has memory and disk to spare.

  - name: refusals that go on are reported, and one burst is not
    interval: 1m
    input_series:
      - {series: 'thetastream_refusals_total{reason="unknown_sensor", instance="a"}', values: 0+6x30}
      - {series: 'thetastream_refusals_total{reason="unknown_sensor", instance="b"}', values: 0+6x30}
      - {series: 'thetastream_refusals_total{reason="overloaded", instance="a"}', values: 0x17 900x12}
    alert_rule_test:
      - {alertname: ThetastreamRefusingMessages, eval_time: 10m, exp_alerts: []}
      - alertname: ThetastreamRefusingMessages
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, reason: unknown_sensor}
            exp_annotations:
              summary: Messages keep being refused with unknown_sensor.
              action: Find the sender. The answer it gets names the cause, and the field and row.

  - name: the first observation left out is told at once, and only a lasting loss is a warning
    interval: 1m
    input_series:
      - series: thetastream_sensor_last_left_out_timestamp_seconds{sensor="retried", kind="skipped", reason="stale_timestamp", instance="a"}
        values: _x5 300x30
      - series: thetastream_sensor_last_left_out_timestamp_seconds{sensor="retried", kind="skipped", reason="stale_timestamp", instance="b"}
        values: _x5 300x30
      - series: thetastream_sensor_left_out_total{sensor="retried", kind="skipped", reason="stale_timestamp", instance="a"}
        values: _x5 1000x5 2000x25
      - series: thetastream_sensor_observations_total{sensor="retried", instance="a"}
        values: 0+60x35
      - series: thetastream_sensor_left_out_total{sensor="silenced", kind="skipped", reason="incomplete_sample", instance="a"}
        values: 0+60x20 1200x15
      - series: thetastream_sensor_observations_total{sensor="silenced", instance="a"}
        values: 0x35
      - series: thetastream_sensor_left_out_total{sensor="leaky", kind="skipped", reason="missing_value", instance="a"}
        values: 0+4x35
      - series: thetastream_sensor_left_out_total{sensor="leaky", kind="skipped", reason="missing_value", instance="b"}
        values: 0+4x35
      - series: thetastream_sensor_observations_total{sensor="leaky", instance="a"}
        values: 0+100x35
    alert_rule_test:
      - {alertname: ThetastreamSensorLeftOut, eval_time: 4m, exp_alerts: []}
      - alertname: ThetastreamSensorLeftOut
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: info, sensor: retried, kind: skipped, reason: stale_timestamp}
            exp_annotations:
              summary: Sensor retried has had skipped observations (stale_timestamp).
              action: Its page in the console shows the latest case, and what to do.
      - {alertname: ThetastreamSensorLeftOut, eval_time: 21m, exp_alerts: []}
      - {alertname: ThetastreamSensorLosingData, eval_time: 9m, exp_alerts: []}
      - alertname: ThetastreamSensorLosingData
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: silenced}
            exp_annotations:
              summary: Observations of sensor silenced keep being left out or mispaired.
              action: Its page in the console shows the reasons. Do not trust its estimate meanwhile.
      - {alertname: ThetastreamSensorLosingData, eval_time: 30m, exp_alerts: []}

  - name: a response that has slowed, and one that only wavers within its interval
    interval: 1m
    input_series:
      - series: thetastream_response{sensor="aged", input="trim", quantity="response_time"}
        values: 4x40 8x40
      - series: thetastream_response_stderr{sensor="aged", input="trim", quantity="response_time"}
        values: 0.2x81
      - series: thetastream_response{sensor="vague", input="trim", quantity="response_time"}
        values: 4x40 8x40
      - series: thetastream_response_stderr{sensor="vague", input="trim", quantity="response_time"}
        values: 1x81
    alert_rule_test:
      - {alertname: ThetastreamSensorSlowed, eval_time: 50m, exp_alerts: []}
      - alertname: ThetastreamSensorSlowed
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: aged, input: trim}
            exp_annotations:
              summary: Sensor aged answers trim over 30% more slowly than it did.
              action: Check it for ageing, fouling or a blocked line. Its page in the console shows the trend.

  - name: a loop that stays out of its normal modes, and one that only touches a limit
    interval: 1m
    input_series:
      - series: thetastream_control_mode{sensor="jammed", mode="at_limit"}
        values: 1x4 stale
      - series: thetastream_control_mode{sensor="jammed", mode="stuck"}
        values: _x5 1x20
      - series: thetastream_control_mode{sensor="busy", mode="at_limit"}
        values: 1x4 stale
      - series: thetastream_control_mode{sensor="busy", mode="holding"}
        values: _x5 1x20
    alert_rule_test:
      - {alertname: ThetastreamControlLost, eval_time: 9m, exp_alerts: []}
      - alertname: ThetastreamControlLost
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: jammed}
            exp_annotations:
              summary: The loop of sensor jammed is not holding its output at the switch point.
              action: Its page in the console says why. Check the sensor, the actuator and the limits.
