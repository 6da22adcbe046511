# Prometheus alert rules for cachegraph. operations.md says what to do about each.
groups:
  # Each process counts its own work, so these are summed.
  - name: cachegraph
    rules:
      - alert: CacheInvalidationStorm
        expr: sum by (cache) (rate(cache_invalidations_total[5m])) * 60 > 1000
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.cache }} has {{ $value | printf "%.0f" }} invalidations a minute'

      # A share of the time, so that a breaker which keeps closing for a moment still counts.
      - alert: CacheBreakerOpen
        expr: avg_over_time(cache_breaker_open[2m]) > 0.5
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.cache }} on {{ $labels.instance }} cannot reach Redis'

      - alert: CacheOverloaded
        expr: >-
          sum by (cache, key) (cache_queued_loads + increase(cache_dropped_loads_total[2m])
            + increase(cache_rejected_loads_total[2m])) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.cache }} has more loads of {{ $labels.key }} than it may run'

      - alert: CacheLoadsDiscarded
        expr: >-
          sum by (cache, key) (rate(cache_discarded_loads_total[5m]))
            > sum by (cache, key) (rate(cache_loads_total[5m])) / 2
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.cache }} discards most loads of {{ $labels.key }}'

      - alert: CacheRedisFull
        expr: sum by (cache) (increase(cache_unguarded_loads_total[5m])) > 0
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.cache }} holds values that Redis has no room to guard'

      - alert: CacheAuditDifferences
        expr: sum by (cache, key) (increase(cache_audit_differences_total[30m])) > 0
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.cache }} has served stale values of {{ $labels.key }}'

  # Every relay reports the same tables, so these take the maximum.
  - name: cachegraph-outbox
    rules:
      - alert: CacheOutboxLag
        expr: >-
          max by (cache) (cache_outbox_lag_seconds or cache_outbox_queue_lag_seconds{sink="cache"}) > 30
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.cache }} is {{ $value | humanizeDuration }} behind its database'

      - alert: CacheMaxLagFlushes
        expr: sum by (cache) (increase(cache_outbox_lag_flushes_total[2m])) > 0
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.cache }} keeps clearing keys, because no relay has caught up'

      - alert: CacheOutboxSinkLag
        expr: max by (cache, sink) (cache_outbox_queue_lag_seconds{sink!="cache"}) > 900
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'The sink {{ $labels.sink }} of {{ $labels.cache }} is {{ $value | humanizeDuration }} behind'

      # Over a day, since the series of a process that has died goes with it.
      - alert: CacheOutboxNoRelay
        expr: >-
          time() - max by (cache) (max_over_time(cache_outbox_relay_heartbeat_timestamp_seconds[1d])) > 180
        labels:
          severity: critical
        annotations:
          summary: 'No relay of {{ $labels.cache }} has run for {{ $value | humanizeDuration }}'

      - alert: CacheOutboxDeadLetters
        expr: max by (cache, sink) (cache_outbox_dead_letters) > 0
        labels:
          severity: warning
        annotations:
          summary: 'Dead letters for the sink {{ $labels.sink }} of {{ $labels.cache }}: {{ $value }}'
