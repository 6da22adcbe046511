# For `promtool test rules`. In each case the cache `loud` is over the threshold and `quiet` is not.
rule_files:
  - ../../../../docs/alerts.yml
evaluation_interval: 1m

tests:
  - name: invalidations add up over processes and events
    interval: 1m
    input_series:
      - { series: 'cache_invalidations_total{cache="loud", instance="a", event="x"}', values: 0+501x15 }
      - { series: 'cache_invalidations_total{cache="loud", instance="b", event="y"}', values: 0+501x15 }
      - { series: 'cache_invalidations_total{cache="quiet", instance="a", event="x"}', values: 0+999x15 }
    alert_rule_test:
      - { alertname: CacheInvalidationStorm, eval_time: 5m, exp_alerts: [] }
      - alertname: CacheInvalidationStorm
        eval_time: 15m
        exp_alerts:
          - exp_labels: { cache: loud, severity: warning }
            exp_annotations: { summary: loud has 1002 invalidations a minute }

  - name: a breaker that is mostly open fires, and a blip does not
    interval: 20s
    input_series:
      - { series: 'cache_breaker_open{cache="loud", instance="a"}', values: 1 1 1 1 1 1 1 1 0 1 1 1 1 0 0 0 0 0 0 }
      - { series: 'cache_breaker_open{cache="loud", instance="b"}', values: 0x18 }
      - { series: 'cache_breaker_open{cache="quiet", instance="a"}', values: 0 0 0 0 0 0 1 1 0 0 0 0 0 0 0 0 0 0 0 }
    alert_rule_test:
      - alertname: CacheBreakerOpen
        eval_time: 3m
        exp_alerts:
          - exp_labels: { cache: loud, instance: a, severity: critical }
            exp_annotations: { summary: loud on a cannot reach Redis }
      - { alertname: CacheBreakerOpen, eval_time: 6m, exp_alerts: [] }

  - name: loads that stay queued, or are dropped or rejected, fire, and a short queue does not
    interval: 1m
    input_series:
      - { series: 'cache_queued_loads{cache="loud", key="a"}', values: 5x9 }
      - { series: 'cache_dropped_loads_total{cache="loud", key="a"}', values: 0x9 }
      - { series: 'cache_rejected_loads_total{cache="loud", key="a"}', values: 0x9 }
      - { series: 'cache_queued_loads{cache="loud", key="b"}', values: 0x9 }
      - { series: 'cache_dropped_loads_total{cache="loud", key="b"}', values: 0+1x9 }
      - { series: 'cache_rejected_loads_total{cache="loud", key="b"}', values: 0x9 }
      - { series: 'cache_queued_loads{cache="loud", key="c"}', values: 0x9 }
      - { series: 'cache_dropped_loads_total{cache="loud", key="c"}', values: 0x9 }
      - { series: 'cache_rejected_loads_total{cache="loud", key="c"}', values: 0+1x9 }
      - { series: 'cache_queued_loads{cache="quiet", key="a"}', values: 0x4 900 0x4 }
      - { series: 'cache_dropped_loads_total{cache="quiet", key="a"}', values: 3x9 }
      - { series: 'cache_rejected_loads_total{cache="quiet", key="a"}', values: 3x9 }
    alert_rule_test:
      - alertname: CacheOverloaded
        eval_time: 5m
        exp_alerts:
          - exp_labels: { cache: loud, key: a, severity: critical }
            exp_annotations: { summary: loud has more loads of a than it may run }
          - exp_labels: { cache: loud, key: b, severity: critical }
            exp_annotations: { summary: loud has more loads of b than it may run }
          - exp_labels: { cache: loud, key: c, severity: critical }
            exp_annotations: { summary: loud has more loads of c than it may run }

  - name: discarding most loads fires, and so does one value without guards
    interval: 1m
    input_series:
      - { series: 'cache_loads_total{cache="loud", key="a"}', values: 0+10x20 }
      - { series: 'cache_discarded_loads_total{cache="loud", key="a"}', values: 0+6x20 }
      - { series: 'cache_unguarded_loads_total{cache="loud", key="a"}', values: 0x17 1x3 }
      - { series: 'cache_loads_total{cache="quiet", key="a"}', values: 0+10x20 }
      - { series: 'cache_discarded_loads_total{cache="quiet", key="a"}', values: 0+4x20 }
      - { series: 'cache_unguarded_loads_total{cache="quiet", key="a"}', values: 7x20 }
    alert_rule_test:
      - alertname: CacheLoadsDiscarded
        eval_time: 20m
        exp_alerts:
          - exp_labels: { cache: loud, key: a, severity: warning }
            exp_annotations: { summary: loud discards most loads of a }
      - alertname: CacheRedisFull
        eval_time: 20m
        exp_alerts:
          - exp_labels: { cache: loud, severity: critical }
            exp_annotations: { summary: loud holds values that Redis has no room to guard }

  - name: one difference fires for its key, and old ones do not
    interval: 1m
    input_series:
      - { series: 'cache_audit_differences_total{cache="loud", instance="a", key="members"}', values: 0x4 1x40 }
      - { series: 'cache_audit_differences_total{cache="loud", instance="a", key="plans"}', values: 0x45 }
      - { series: 'cache_audit_differences_total{cache="quiet", instance="a", key="members"}', values: 3x45 }
    alert_rule_test:
      - alertname: CacheAuditDifferences
        eval_time: 6m
        exp_alerts:
          - exp_labels: { cache: loud, key: members, severity: warning }
            exp_annotations: { summary: loud has served stale values of members }
      - { alertname: CacheAuditDifferences, eval_time: 40m, exp_alerts: [] }

  - name: lag counts once however many relays report it
    interval: 1m
    input_series:
      - { series: 'cache_outbox_lag_seconds{cache="loud", instance="a"}', values: 31x6 }
      - { series: 'cache_outbox_lag_seconds{cache="loud", instance="b"}', values: 31x6 }
      - { series: 'cache_outbox_lag_seconds{cache="queued", instance="a"}', values: 0x6 }
      - { series: 'cache_outbox_queue_lag_seconds{cache="queued", instance="a", sink="cache"}', values: 901x6 }
      - { series: 'cache_outbox_lag_seconds{cache="quiet", instance="a"}', values: 30x6 }
      - { series: 'cache_outbox_lag_seconds{cache="quiet", instance="b"}', values: 30x6 }
      - { series: 'cache_outbox_queue_lag_seconds{cache="quiet", instance="a", sink="cdn"}', values: 900x6 }
      - { series: 'cache_outbox_queue_lag_seconds{cache="quiet", instance="b", sink="cdn"}', values: 900x6 }
      - { series: 'cache_outbox_queue_lag_seconds{cache="loud", instance="a", sink="cdn"}', values: 901x6 }
    alert_rule_test:
      - { alertname: CacheOutboxLag, eval_time: 1m, exp_alerts: [] }
      - alertname: CacheOutboxLag
        eval_time: 6m
        exp_alerts:
          - exp_labels: { cache: loud, severity: critical }
            exp_annotations: { summary: loud is 31s behind its database }
          - exp_labels: { cache: queued, severity: critical }
            exp_annotations: { summary: queued is 15m 1s behind its database }
      - alertname: CacheOutboxSinkLag
        eval_time: 6m
        exp_alerts:
          - exp_labels: { cache: loud, sink: cdn, severity: warning }
            exp_annotations: { summary: The sink cdn of loud is 15m 1s behind }

  - name: the last relay's end fires, with or without its process, and another's does not
    interval: 1m
    input_series:
      - { series: 'cache_outbox_relay_heartbeat_timestamp_seconds{cache="loud", instance="a"}', values: 0 60 stale }
      - { series: 'cache_outbox_relay_heartbeat_timestamp_seconds{cache="stopped", instance="a"}', values: 0 60x5 }
      - { series: 'cache_outbox_relay_heartbeat_timestamp_seconds{cache="quiet", instance="a"}', values: 0 60 stale }
      - { series: 'cache_outbox_relay_heartbeat_timestamp_seconds{cache="quiet", instance="b"}', values: 0+60x6 }
    alert_rule_test:
      - { alertname: CacheOutboxNoRelay, eval_time: 4m, exp_alerts: [] }
      - alertname: CacheOutboxNoRelay
        eval_time: 5m
        exp_alerts:
          - exp_labels: { cache: loud, severity: critical }
            exp_annotations: { summary: No relay of loud has run for 4m 0s }
          - exp_labels: { cache: stopped, severity: critical }
            exp_annotations: { summary: No relay of stopped has run for 4m 0s }

  - name: a dead letter counts once, until it is replayed
    interval: 1m
    input_series:
      - { series: 'cache_outbox_dead_letters{cache="loud", instance="a", sink="cdn"}', values: 0 1 1 0 }
      - { series: 'cache_outbox_dead_letters{cache="loud", instance="b", sink="cdn"}', values: 0 1 1 0 }
      - { series: 'cache_outbox_dead_letters{cache="quiet", instance="a", sink="cdn"}', values: 0x3 }
    alert_rule_test:
      - alertname: CacheOutboxDeadLetters
        eval_time: 2m
        exp_alerts:
          - exp_labels: { cache: loud, sink: cdn, severity: warning }
            exp_annotations: { summary: 'Dead letters for the sink cdn of loud: 1' }
      - { alertname: CacheOutboxDeadLetters, eval_time: 3m, exp_alerts: [] }

  - name: steady flushes for max_lag fire, and a single one does not
    interval: 1m
    input_series:
      - { series: 'cache_outbox_lag_flushes_total{cache="loud", instance="a"}', values: 0+3x10 }
      - { series: 'cache_outbox_lag_flushes_total{cache="quiet", instance="a"}', values: 0x3 1x7 }
    alert_rule_test:
      - alertname: CacheMaxLagFlushes
        eval_time: 6m
        exp_alerts:
          - exp_labels: { cache: loud, severity: critical }
            exp_annotations: { summary: 'loud keeps clearing keys, because no relay has caught up' }
