groups:
  - name: realitycheck
    rules:
      # Only the anytime p-value may page: the others dip below any level if they are watched long enough.
      # An edge that holds keeps it at or below the level. So does one that has faded or stopped, for good.
      - alert: RealityCheckEdgeFound
        expr: |
          realitycheck_pvalue{test="anytime"} <= ignoring (test) realitycheck_level
          unless ignoring (test, status) (
            realitycheck_edges{status!="holding"} > 0 unless ignoring (status) realitycheck_edges{status="holding"} > 0
          )
          unless ignoring (test, kind) realitycheck_doubts > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'A model in {{ $labels.search }} beats the benchmark: anytime p = {{ $value | printf "%.2g" }}.'

      - alert: RealityCheckEdgeFaded
        expr: realitycheck_edges{status="faded"} > 0 unless ignoring (status, kind) realitycheck_doubts > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Edges in {{ $labels.search }} that have faded: {{ $value }}. Its status page names them."

      - alert: RealityCheckSnoopingGap
        expr: |
          realitycheck_pvalue{test="reality_check"} > ignoring (test) realitycheck_level
          and ignoring (test)
          realitycheck_pvalue{test="naive"} <= ignoring (test) realitycheck_level
          unless ignoring (test, kind) realitycheck_doubts > 0
        for: 15m
        labels:
          severity: info
        annotations:
          summary: 'The best model in {{ $labels.search }} looks significant alone, but luck could explain it: p = {{ $value | printf "%.2g" }}.'

      # A doubt silences the three alerts above, so it must not go unnoticed itself.
      - alert: RealityCheckDoubt
        expr: realitycheck_doubts > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.search }} has no verdict, because of a doubt ({{ $labels.kind }} = {{ $value }}). Its status page says what to correct."

      # Rows that are numbered have no time, so the last update stands in for it. Those, and the first few
      # dated rows, have no pace either, and get what suits daily bars.
      - alert: RealityCheckStaleData
        expr: |
          time() - (realitycheck_data_timestamp_seconds or realitycheck_last_update_timestamp_seconds)
          > (
            realitycheck_data_patience_seconds
            or 0 * (realitycheck_data_timestamp_seconds or realitycheck_last_update_timestamp_seconds) + 6 * 86400
          )
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "The newest row of {{ $labels.search }} is {{ $value | humanizeDuration }} old."

      - alert: RealityCheckRejectedInput
        expr: increase(realitycheck_rejected_inputs_total[15m]) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.search }} rejected {{ $value | printf "%.0f" }} inputs as {{ $labels.reason }} in 15 minutes. Its status page says why.'

      - alert: RealityCheckAuditFailed
        expr: realitycheck_audit_success == 0 and ignoring (audit, test, shard) realitycheck_pvalue{test="anytime"}
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The {{ $labels.audit }} audit of {{ $labels.search }} has no result (success = {{ $value }}). Its report says why."

      - alert: RealityCheckReloadFailed
        expr: realitycheck_config_last_reload_successful == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has refused its config (success = {{ $value }}), and runs on the one before. Its log says why."

      - alert: RealityCheckWritesFailing
        expr: increase(realitycheck_write_failures_total[5m]) > 0 or realitycheck_journal_writable == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.search }} cannot write to its state folder: {{ $value | printf "%.0f" }} failures in 5 minutes. Is the disk full?'

      - alert: RealityCheckSearchDown
        expr: realitycheck_search_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.search }} could not be recovered (up = {{ $value }}). The daemon's log says how to put it right."

      - alert: RealityCheckShardsIncomplete
        expr: realitycheck_merge_complete == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "The p-values of {{ $labels.search }} are withdrawn (complete = {{ $value }}): a shard is down or behind."

      # A merger that has never reached a shard knows of no search, so the rule above has nothing to go by.
      - alert: RealityCheckShardDown
        expr: realitycheck_shard_up == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The shard {{ $labels.shard }} does not answer its merger (up = {{ $value }})."

      - alert: RealityCheckDown
        expr: up{job="realitycheck"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes (up = {{ $value }})."
