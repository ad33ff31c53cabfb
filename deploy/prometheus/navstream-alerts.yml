# Alert rules for a scrape job named "navstream". The thresholds and planned outages are in the daemon's own
# config, so these rules, `navstream health` and the console always agree.
groups:
  - name: navstream
    rules:
      - alert: NavstreamUnreachable
        expr: up{job="navstream"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The navstream daemon at {{ $labels.instance }} does not answer."
          description: "Check that it runs. Agents keep their data meanwhile; bare receivers' data is lost."

      - alert: NavstreamCritical
        expr: navstream_finding == 2
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "navstream: {{ $labels.kind }}"
          description: "Run `navstream health --url http://{{ $labels.instance }}` for the cause and the fix."

      - alert: NavstreamDataLost
        expr: navstream_finding{kind="data_lost"}
        labels:
          severity: warning
        annotations:
          summary: "navstream: raw data of {{ $labels.station }} was lost"
          description: "Run `navstream verify` for the gaps."

      - alert: NavstreamSatelliteAlarm
        expr: navstream_alarms{blame="satellite"} > 0
        labels:
          severity: warning
        annotations:
          summary: "navstream: {{ $labels.kind }} on {{ $labels.satellite }}, confirmed by two or more stations"
          description: "The evidence is at http://{{ $labels.instance }}/api/v1/alarms."

      # While no station delivers, the critical alert says it all.
      - alert: NavstreamWarning
        expr: navstream_finding{kind!="data_lost"} == 1 unless on (job, instance) navstream_finding{kind="no_data"}
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "navstream: {{ $labels.kind }} at {{ or $labels.station \"the daemon\" }}"
          description: "Run `navstream health --url http://{{ $labels.instance }}` for the cause and the fix."
