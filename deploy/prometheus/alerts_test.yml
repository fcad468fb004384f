# Run with `promtool test rules alerts_test.yml`.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: only the anytime p-value finds an edge
    interval: 1m
    input_series:
      - { series: 'realitycheck_level{search="a"}', values: "0.05+0x60" }
      - { series: 'realitycheck_pvalue{search="a",test="reality_check"}', values: "0.001+0x20" }
      - { series: 'realitycheck_pvalue{search="a",test="anytime"}', values: "0.5+0x9 0.01+0x10" }
    alert_rule_test:
      - { eval_time: 9m, alertname: RealityCheckEdgeFound, exp_alerts: [] }
      - eval_time: 12m
        alertname: RealityCheckEdgeFound
        exp_alerts:
          - exp_labels: { search: a, severity: critical }
            exp_annotations:
              summary: "A model in a beats the benchmark: anytime p = 0.01."

  - name: an edge holds, fades, is joined by one that holds, and then a doubt stands
    interval: 1m
    input_series:
      - { series: 'realitycheck_level{search="a"}', values: "0.05+0x40" }
      - { series: 'realitycheck_pvalue{search="a",test="anytime"}', values: "0.01+0x40" }
      - { series: 'realitycheck_edges{search="a",status="holding"}', values: "1+0x9 0+0x9 1+0x20" }
      - { series: 'realitycheck_edges{search="a",status="faded"}', values: "0+0x9 1+0x30" }
      - { series: 'realitycheck_edges{search="b",status="holding"}', values: "1+0x40" }
      - { series: 'realitycheck_doubts{search="a",kind="stopped"}', values: "0+0x29 1+0x10" }
    alert_rule_test:
      - eval_time: 5m
        alertname: RealityCheckEdgeFound
        exp_alerts: &found
          - exp_labels: { search: a, severity: critical }
            exp_annotations:
              summary: "A model in a beats the benchmark: anytime p = 0.01."
      - { eval_time: 5m, alertname: RealityCheckEdgeFaded, exp_alerts: [] }
      - { eval_time: 15m, alertname: RealityCheckEdgeFound, exp_alerts: [] }
      - eval_time: 15m
        alertname: RealityCheckEdgeFaded
        exp_alerts: &faded
          - exp_labels: { search: a, status: faded, severity: warning }
            exp_annotations:
              summary: "Edges in a that have faded: 1. Its status page names them."
      - { eval_time: 25m, alertname: RealityCheckEdgeFound, exp_alerts: *found }
      - { eval_time: 25m, alertname: RealityCheckEdgeFaded, exp_alerts: *faded }
      - { eval_time: 35m, alertname: RealityCheckEdgeFound, exp_alerts: [] }
      - { eval_time: 35m, alertname: RealityCheckEdgeFaded, exp_alerts: [] }

  - name: an edge whose model has stopped does not page
    interval: 1m
    input_series:
      - { series: 'realitycheck_level{search="a"}', values: "0.05+0x20" }
      - { series: 'realitycheck_pvalue{search="a",test="anytime"}', values: "0.01+0x20" }
      - { series: 'realitycheck_edges{search="a",status="holding"}', values: "1+0x9 0+0x10" }
      - { series: 'realitycheck_edges{search="a",status="stopped"}', values: "0+0x9 1+0x10" }
    alert_rule_test:
      - { eval_time: 5m, alertname: RealityCheckEdgeFound, exp_alerts: *found }
      - { eval_time: 15m, alertname: RealityCheckEdgeFound, exp_alerts: [] }

  - name: a gap needs a small naive and a large Reality Check p-value
    interval: 1m
    input_series:
      - { series: 'realitycheck_level{search="a"}', values: "0.05+0x60" }
      - { series: 'realitycheck_pvalue{search="a",test="reality_check"}', values: "0.29+0x39 0.01+0x20" }
      - { series: 'realitycheck_pvalue{search="a",test="naive"}', values: "0.2+0x19 0.04+0x40" }
    alert_rule_test:
      - { eval_time: 19m, alertname: RealityCheckSnoopingGap, exp_alerts: [] }
      - { eval_time: 60m, alertname: RealityCheckSnoopingGap, exp_alerts: [] }
      - eval_time: 38m
        alertname: RealityCheckSnoopingGap
        exp_alerts:
          - exp_labels: { search: a, severity: info }
            exp_annotations:
              summary: "The best model in a looks significant alone, but luck could explain it: p = 0.29."

  - name: a doubt silences the edge alerts of its own search, and is an alert itself
    interval: 1m
    input_series:
      - { series: 'realitycheck_level{search="a"}', values: "0.05+0x60" }
      - { series: 'realitycheck_pvalue{search="a",test="anytime"}', values: "0.01+0x60" }
      - { series: 'realitycheck_pvalue{search="a",test="reality_check"}', values: "0.29+0x60" }
      - { series: 'realitycheck_pvalue{search="a",test="naive"}', values: "0.04+0x60" }
      - { series: 'realitycheck_doubts{search="a",kind="level"}', values: "1+0x29 0+0x30" }
      - { series: 'realitycheck_doubts{search="a",kind="gaps"}', values: "0+0x60" }
      - { series: 'realitycheck_doubts{search="b",kind="gaps"}', values: "0+0x29 1+0x30" }
    alert_rule_test:
      - { eval_time: 25m, alertname: RealityCheckEdgeFound, exp_alerts: [] }
      - { eval_time: 25m, alertname: RealityCheckSnoopingGap, exp_alerts: [] }
      - eval_time: 25m
        alertname: RealityCheckDoubt
        exp_alerts:
          - exp_labels: { search: a, kind: level, severity: warning }
            exp_annotations:
              summary: "a has no verdict, because of a doubt (level = 1). Its status page says what to correct."
      - eval_time: 35m
        alertname: RealityCheckEdgeFound
        exp_alerts:
          - exp_labels: { search: a, severity: critical }
            exp_annotations:
              summary: "A model in a beats the benchmark: anytime p = 0.01."

  - name: old rows are stale even while models arrive
    interval: 1m
    input_series:
      - { series: 'realitycheck_data_timestamp_seconds{search="a"}', values: "-517800+0x60" }
      - { series: 'realitycheck_last_update_timestamp_seconds{search="a"}', values: "0+60x60" }
    alert_rule_test:
      - { eval_time: 30m, alertname: RealityCheckStaleData, exp_alerts: [] }
      - eval_time: 50m
        alertname: RealityCheckStaleData
        exp_alerts:
          - exp_labels: { search: a, severity: warning }
            exp_annotations:
              summary: "The newest row of a is 6d 0h 40m 0s old."

  - name: staleness follows the pace of the data
    interval: 1m
    input_series:
      - { series: 'realitycheck_data_timestamp_seconds{search="daily"}', values: "-510000+0x60" }
      - { series: 'realitycheck_data_patience_seconds{search="daily"}', values: "648000+0x60" }
      - { series: 'realitycheck_data_timestamp_seconds{search="minutes"}', values: "0+0x60" }
      - { series: 'realitycheck_data_patience_seconds{search="minutes"}', values: "180+0x60" }
    alert_rule_test:
      - eval_time: 50m
        alertname: RealityCheckStaleData
        exp_alerts:
          - exp_labels: { search: minutes, severity: warning }
            exp_annotations:
              summary: "The newest row of minutes is 50m 0s old."

  - name: rejections alert, and then pass
    interval: 1m
    input_series:
      - { series: 'realitycheck_rejected_inputs_total{search="a",reason="conflict"}', values: "0+0x20 3+0x39" }
    alert_rule_test:
      - { eval_time: 20m, alertname: RealityCheckRejectedInput, exp_alerts: [] }
      - { eval_time: 50m, alertname: RealityCheckRejectedInput, exp_alerts: [] }
      - eval_time: 25m
        alertname: RealityCheckRejectedInput
        exp_alerts:
          - exp_labels: { search: a, reason: conflict, severity: warning }
            exp_annotations:
              summary: "a rejected 3 inputs as conflict in 15 minutes. Its status page says why."

  - name: an audit may fail while its search warms up
    interval: 1m
    input_series:
      - { series: 'realitycheck_audit_success{search="a",audit="refit"}', values: "0+0x60" }
      - { series: 'realitycheck_pvalue{search="a",test="anytime"}', values: "_x20 1+0x40" }
    alert_rule_test:
      - { eval_time: 19m, alertname: RealityCheckAuditFailed, exp_alerts: [] }
      - eval_time: 40m
        alertname: RealityCheckAuditFailed
        exp_alerts:
          - exp_labels: { search: a, audit: refit, severity: warning }
            exp_annotations:
              summary: "The refit audit of a has no result (success = 0). Its report says why."

  - name: a config that was refused
    interval: 1m
    input_series:
      - { series: 'realitycheck_config_last_reload_successful{instance="box"}', values: "1 1 0+0x9 1+0x9" }
    alert_rule_test:
      - { eval_time: 4m, alertname: RealityCheckReloadFailed, exp_alerts: [] }
      - { eval_time: 15m, alertname: RealityCheckReloadFailed, exp_alerts: [] }
      - eval_time: 9m
        alertname: RealityCheckReloadFailed
        exp_alerts:
          - exp_labels: { instance: box, severity: warning }
            exp_annotations:
              summary: "box has refused its config (success = 0), and runs on the one before. Its log says why."

  - name: a full disk
    interval: 1m
    input_series:
      - { series: 'realitycheck_write_failures_total{search="a"}', values: "0+0x10 2+0x20" }
    alert_rule_test:
      - { eval_time: 10m, alertname: RealityCheckWritesFailing, exp_alerts: [] }
      - { eval_time: 25m, alertname: RealityCheckWritesFailing, exp_alerts: [] }
      - eval_time: 13m
        alertname: RealityCheckWritesFailing
        exp_alerts:
          - exp_labels: { search: a, severity: critical }
            exp_annotations:
              summary: "a cannot write to its state folder: 2 failures in 5 minutes. Is the disk full?"

  - name: a missing shard
    interval: 1m
    input_series:
      - { series: 'realitycheck_merge_complete{search="a"}', values: "1 1 0+0x9" }
    alert_rule_test:
      - { eval_time: 3m, alertname: RealityCheckShardsIncomplete, exp_alerts: [] }
      - eval_time: 6m
        alertname: RealityCheckShardsIncomplete
        exp_alerts:
          - exp_labels: { search: a, severity: warning }
            exp_annotations:
              summary: "The p-values of a are withdrawn (complete = 0): a shard is down or behind."

  - name: shards that were down from the start, and one whose audit fails
    interval: 1m
    input_series:
      - { series: 'realitycheck_shard_up{shard="x"}', values: "0+0x30" }
      - { series: 'realitycheck_audit_success{search="a",audit="refit",shard="y"}', values: "0+0x30" }
      - { series: 'realitycheck_pvalue{search="a",test="anytime"}', values: "1+0x30" }
    alert_rule_test:
      - eval_time: 3m
        alertname: RealityCheckShardDown
        exp_alerts:
          - exp_labels: { shard: x, severity: critical }
            exp_annotations:
              summary: "The shard x does not answer its merger (up = 0)."
      - eval_time: 20m
        alertname: RealityCheckAuditFailed
        exp_alerts:
          - exp_labels: { search: a, audit: refit, shard: "y", severity: warning }
            exp_annotations:
              summary: "The refit audit of a has no result (success = 0). Its report says why."

  - name: one search that did not start
    interval: 1m
    input_series:
      - { series: 'realitycheck_search_up{search="a"}', values: "0+0x5" }
      - { series: 'realitycheck_search_up{search="b"}', values: "1+0x5" }
    alert_rule_test:
      - eval_time: 3m
        alertname: RealityCheckSearchDown
        exp_alerts:
          - exp_labels: { search: a, severity: critical }
            exp_annotations:
              summary: "a could not be recovered (up = 0). The daemon's log says how to put it right."

  - name: a daemon that is down
    interval: 1m
    input_series:
      - { series: 'up{job="realitycheck",instance="box"}', values: "1 1 0+0x9" }
      - { series: 'up{job="other",instance="box"}', values: "0+0x11" }
    alert_rule_test:
      - { eval_time: 3m, alertname: RealityCheckDown, exp_alerts: [] }
      - eval_time: 6m
        alertname: RealityCheckDown
        exp_alerts:
          - exp_labels: { job: realitycheck, instance: box, severity: critical }
            exp_annotations:
              summary: "box does not answer scrapes (up = 0)."
