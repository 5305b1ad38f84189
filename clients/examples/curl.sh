#!/bin/sh
# The API from a shell. Set THETASTREAM_URL, and THETASTREAM_API_KEY (admin) if keys are on.
set -eu
sensor="${THETASTREAM_URL:-http://127.0.0.1:8000}/v1/sensors/curl-example"

api() {
    curl --silent --show-error --fail-with-body \
        --header "Authorization: Bearer ${THETASTREAM_API_KEY:-}" "$@"
    echo
}

# A switch that trips at some unknown temperature. Creating it again changes nothing.
api --request PUT "$sensor" --data '{
  "intercept": true, "inputs": [{"name": "temperature"}], "output": {"name": "tripped"}
}'

# One observation. With a producer and seq, sending it again does not count it again.
api --retry 5 "$sensor/observations?producer=shell&seq=0" \
    --data '{"temperature": 58.5, "tripped": "off"}'

# Three more as columns, numbered 1 to 3.
api --retry 5 "$sensor/observations?producer=shell&seq=1" \
    --data '{"temperature": [61.0, 59.5, 63.0], "tripped": [1, 1, 1]}'

# Four more as CSV. --data would strip the line ends; for a file, use --data-binary @log.csv.
api --retry 5 "$sensor/observations?producer=shell&seq=4" \
    --header 'Content-Type: text/csv' --data-binary 'temperature,tripped
57.0,off
60.5,off
62.0,on
59.0,off'

# Where does it trip, and how sure is that?
api "$sensor/switch-point" --data '{"input": "temperature"}'
api "$sensor/estimate"
