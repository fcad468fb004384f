openapi: 3.1.0
info:
  title: realitycheck
  version: "1"
  description: >-
    White's Reality Check, live. The token is needed only if the daemon was given one. A miner's token gets the
    shorter answers that mining.md lists.
servers:
  - url: http://127.0.0.1:19570
paths:
  /v1/searches:
    get:
      summary: Every search's report
      responses:
        "200":
          description: The reports, in the config's order.
          content:
            application/json:
              schema: { type: array, items: { $ref: "#/components/schemas/Report" } }
  /v1/searches/{name}:
    parameters: &name
      - { name: name, in: path, required: true, schema: { type: string } }
    get:
      summary: One search's report
      responses:
        "200":
          description: The report.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Report" }
        default: &error { $ref: "#/components/responses/Error" }
  /v1/searches/{name}/observations:
    parameters: *name
    post:
      summary: Add rows
      description: An Arrow stream without a Content-Length is committed batch by batch.
      security: &token [{ token: [] }, {}]
      parameters:
        - &revise { name: revise, in: query, description: Takes changed and late rows., schema: { type: boolean } }
        - &reason { name: reason, in: query, description: For the log., schema: { type: string } }
        - { name: more, in: query, description: These are only the lines so far of a longer text., schema: { type: boolean } }
        - &input
          name: input
          in: query
          description: Any keys of the config's `input`, such as key, header or timezone, and `time`. A list has commas.
          explode: true
          schema: { type: object, additionalProperties: { type: string } }
      requestBody: &table
        required: true
        description: Parquet, an Arrow IPC file or stream, CSV, JSON rows or a workbook, known by content, and packed or not.
        content:
          application/octet-stream: {}
      responses: &receipt
        "200":
          description: The input is on disk and in the report.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Receipt" }
        default: *error
  /v1/searches/{name}/series:
    parameters: *name
    post:
      summary: Add the history of new columns
      security: *token
      parameters:
        - name: kind
          in: query
          description: Makes each column a model of this kind.
          schema: { $ref: "#/components/schemas/Kind" }
        - *revise
        - *reason
        - *input
      requestBody: *table
      responses: *receipt
  /v1/searches/{name}/models:
    parameters: *name
    post:
      summary: Add models, each scored over the whole history
      security: *token
      parameters:
        - { name: partial, in: query, description: Takes the valid models and lists the others., schema: { type: boolean } }
        - *reason
        - *input
      requestBody:
        required: true
        content:
          application/json:
            schema: { type: array, items: { $ref: "#/components/schemas/Model" } }
          application/octet-stream: {}
      responses: *receipt
    get:
      summary: A page of the per-model table
      security: *token
      parameters:
        - { name: offset, in: query, schema: { type: integer, minimum: 0, default: 0 } }
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 100000, default: 1000 } }
        - { name: sort, in: query, schema: { enum: [registered, advantage], default: registered } }
      responses:
        "200":
          description: The page. `scored` tells whether two pages are of the same row.
          content:
            application/json:
              schema:
                type: object
                required: [scored, total, offset, next_offset, columns, models]
                properties:
                  scored: &count { type: integer, minimum: 0 }
                  total: *count
                  offset: *count
                  next_offset: { type: [integer, "null"] }
                  columns:
                    description: Each column's type in Arrow.
                    type: object
                    additionalProperties: { enum: [float64, int64, bool, string] }
                  models: { type: array, items: { $ref: "#/components/schemas/ModelResult" } }
        default: *error
  /v1/searches/{name}/returns:
    parameters: *name
    get:
      summary: The column `time`, and each model's own score in that row
      security: *token
      parameters:
        - { name: models, in: query, description: Ids with commas between them; by default all., schema: { type: string } }
        - { name: format, in: query, description: By default as `Accept` says., schema: { enum: [csv, parquet, arrow, feather] } }
      responses:
        "200":
          description: The table. A miner gets the training rows.
          content:
            text/csv: {}
            application/vnd.apache.parquet: {}
            application/vnd.apache.arrow.stream: {}
            application/vnd.apache.arrow.file: {}
        default: *error
  /v1/searches/{name}/undo:
    parameters: *name
    post:
      summary: Make the data what it would be had one entry never come
      security: *token
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [entry]
              additionalProperties: false
              properties:
                entry: *count
                reason: { type: string }
      responses: *receipt
  /v1/searches/{name}/retire:
    parameters: *name
    post:
      summary: Keep models from being results; they still count as trials
      security: *token
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                models: { type: array, items: { type: string }, description: Ids. }
                matching: { type: array, items: { type: string }, description: Globs over the ids. }
                reading: { type: array, items: { type: string }, description: Columns whose readers are meant. }
                reason: { type: string }
      responses: *receipt
  /v1/searches/{name}/log:
    parameters: *name
    get:
      summary: A page of the search's entries, the earliest first
      security: *token
      parameters:
        - { name: offset, in: query, schema: { type: integer, minimum: 0, default: 0 } }
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 10000, default: 1000 } }
      responses:
        "200":
          description: The page.
          content:
            application/json:
              schema:
                type: object
                required: [total, offset, next_offset, entries]
                properties:
                  total: *count
                  offset: *count
                  next_offset: { type: [integer, "null"] }
                  entries: { type: array, items: { $ref: "#/components/schemas/LogEntry" } }
        default: *error
  /v1/searches/{name}/summary:
    parameters: *name
    get:
      summary: The continuation summary, for `merge`
      security: *token
      parameters:
        - name: scored
          in: query
          description: A shard also keeps the summaries of its last 32 updates.
          schema: *count
      responses:
        "200":
          description: The summary.
          content:
            application/json:
              schema:
                type: object
                required: [format, version, fingerprint]
                properties:
                  format: { const: realitycheck-summary }
                  version: { const: 1 }
        default: *error
  /v1/reload:
    post:
      summary: Read the config again; a bad one changes nothing
      security: *token
      requestBody:
        content:
          application/json:
            schema: { type: object, additionalProperties: false, properties: { reason: { type: string } } }
      responses:
        "200":
          description: What became of each search.
          content:
            application/json:
              schema:
                type: object
                required: [searches]
                properties:
                  searches:
                    type: array
                    items:
                      type: object
                      required: [search, change, entry, accepted_models]
                      properties:
                        search: { type: string }
                        change: { enum: [started, changed, unchanged, stopped, broken] }
                        entry: { type: [integer, "null"], description: That of its new features and models. }
                        accepted_models: *count
        default: *error
  /v1/metrics:
    get:
      summary: The same metrics as JSON, which a merger reads from its shards
      responses:
        "200":
          description: The searches' names, and every metric.
          content:
            application/json:
              schema:
                type: object
                required: [searches, families]
                properties:
                  searches: { type: array, items: { type: string } }
                  families:
                    type: array
                    items:
                      type: object
                      required: [name, help, series]
                      properties:
                        name: { type: string }
                        help: { type: string }
                        series:
                          description: Each has its `labels`, and one of `counter`, `gauge` and `histogram`.
                          type: array
                          items: { type: object, required: [labels] }
  /metrics:
    get:
      summary: Prometheus metrics
      responses:
        "200": { description: The text format., content: { "text/plain; version=0.0.4": {} } }
  /healthz:
    get:
      summary: Liveness
      responses:
        "200": { description: The daemon is up., content: { text/plain: {} } }
  /readyz:
    get:
      summary: Readiness
      responses:
        "200": { description: Every search has started and can store input., content: { text/plain: {} } }
        default: *error
  /:
    get:
      summary: The status page
      parameters:
        - { name: search, in: query, schema: { type: string }, description: Needed if there are several. }
        - { name: model, in: query, schema: { type: string }, description: A model's id. Its view needs the token. }
      responses:
        "200": { description: A self-contained page., content: { text/html: {} } }
components:
  securitySchemes:
    token: { type: http, scheme: bearer }
  responses:
    Error:
      description: >-
        400 malformed, 401 no token, 403 foreign origin, 404 unknown, 409 conflict, 413 too large,
        415 unknown encoding, 429 overloaded, 500 damaged history, 503 disk full, search not recovered or stopping. Nothing has changed, but for
        the committed batches of an open-ended stream.
      headers:
        Retry-After: { description: Seconds; with 429 and 503., schema: { type: integer } }
      content:
        application/json:
          schema:
            type: object
            required: [error]
            properties: { error: { type: string }, batches: *count, accepted_rows: *count }
  schemas:
    Kind: { enum: [returns, equity, loss, forecast, position, signal] }
    Model:
      type: object
      description: Has exactly one of regressors, subsets, position, signal, forecast, returns, equity, loss and columns.
      additionalProperties: false
      properties:
        id: { type: string }
        regressors: &texts { type: array, items: { type: string } }
        subsets:
          type: object
          required: [of, size]
          properties: { of: *texts, except: *texts, size: { type: [integer, array], items: { type: integer } } }
        window: { type: [string, integer] }
        augment: *texts
        instruments: *texts
        position: { type: string }
        signal: { type: string }
        trade:
          oneOf:
            - const: rank
            - { type: object, properties: { top: { type: number }, bottom: { type: number } } }
        delay: { type: [integer, string] }
        rebalance: { type: [integer, string] }
        syntax: { enum: [native, qlib, worldquant] }
        forecast: { type: string }
        returns: { type: string }
        equity: { type: string }
        flows: { type: string, description: The money paid into an equity model. }
        loss: { type: string }
        columns:
          type: object
          required: [of, kind]
          properties: { of: *texts, except: *texts, kind: { $ref: "#/components/schemas/Kind" } }
        grid: { type: object, additionalProperties: { type: array, items: { type: [number, string] } } }
    ModelResult:
      type: object
      required: [id, advantage, t, corrected_t, naive_pvalue, stepdown_pvalue, missing, definition, registered_after, retired, evidence, edge, turnover, weights, rows, first, last, score, benchmark_score]
      properties:
        id: { type: string }
        advantage: &figure { type: [number, "null"] }
        t: *figure
        corrected_t: *figure
        naive_pvalue: &pvalue { type: [number, "null"], exclusiveMinimum: 0, maximum: 1 }
        stepdown_pvalue: *pvalue
        missing: *count
        definition: { type: string }
        registered_after: { type: [string, "null"], description: The last row that was stored when it arrived. }
        retired: { type: boolean }
        evidence: { type: number, description: Its share of the prior times its e-value now. }
        edge: { enum: [holding, stopped, faded, null] }
        turnover: *figure
        weights:
          type: [object, "null"]
          additionalProperties: { type: number }
          description: By asset, those that a portfolio decided on in the newest row.
        rows: *count
        first: { type: [string, "null"], description: The time of its first own row. }
        last: { type: [string, "null"], description: The time of its last own row. }
        score: *figure
        benchmark_score: *figure
        betas: { type: [object, "null"], additionalProperties: { type: number }, description: "By factor, under the score alpha." }
        q_value: *figure
        shrunken: *figure
        like: { type: [string, "null"] }
        advantage_since_registration: *figure
        training_advantage: *figure
        training_t: *figure
        tested: { type: boolean, description: False for a model that has not passed a holdout's screen. }
        duplicate_of: { type: [string, "null"] }
        flat: { type: boolean }
        stopped: { type: boolean }
        mean_return: { type: [number, "null"] }
    LogEntry:
      type: object
      required: [entry, when, what, detail, source, reason, undone, undone_by, digest]
      properties:
        entry: *count
        when: &text { type: [string, "null"] }
        what: { enum: [settings, observations, revision, series, models, retire, undo, nothing] }
        detail: { type: string }
        source: *text
        reason: *text
        undone: { type: boolean }
        undone_by: { type: [integer, "null"] }
        digest: { type: string }
    Pvalues:
      type: object
      required: [reality_check, naive, spa_lower, spa, spa_upper, anytime]
      additionalProperties: *pvalue
    Doubts:
      type: array
      description: While there is one, the p-values are no verdict.
      items:
        type: object
        required: [kind, models, message]
        properties:
          kind: { enum: [future, units, price, overlap, outlier, level, sparse, stopped, gaps, flows, cash, too_good, worst_loss] }
          models: *texts
          message: { type: string }
    Receipt:
      type: object
      required: [entry, accepted_rows, duplicate_rows, revised_rows, accepted_models, duplicate_models, rows, scored, models, pvalues, doubts, notes]
      properties:
        entry: { type: [integer, "null"], description: Its number in the log; null if nothing changed. }
        accepted_rows: *count
        duplicate_rows: *count
        revised_rows: *count
        late_rows: *count
        changed_values: *count
        blanked_values: *count
        discarded_values: *count
        removed_rows: *count
        accepted_models: *count
        duplicate_models: *count
        restored_models: *count
        retired_models: *count
        dropped_models: *count
        unmatched: { type: array, items: { type: string }, description: The globs of a retirement that match no model of this shard. }
        results: { type: array, items: { $ref: "#/components/schemas/ModelResult" }, description: Of the first 1000 new models. }
        rejected:
          type: array
          items: { type: object, required: [index, error], properties: { index: *count, error: { type: string } } }
        batches: *count
        held_from_line: *count
        rows: *count
        scored: *count
        models: *count
        pvalues: { $ref: "#/components/schemas/Pvalues" }
        doubts: { $ref: "#/components/schemas/Doubts" }
        notes: *texts
    Report:
      type: object
      required: [search, rows, scored, models, benchmark, best, pvalues, superior, doubts, audits]
      properties:
        search: { type: string }
        rows: *count
        scored: *count
        models: *count
        tested_models: *count
        last_time: { type: [string, "null"] }
        benchmark: { type: object, properties: { score: *figure } }
        periods_per_year: *figure
        best:
          type: [object, "null"]
          properties: { id: { type: string }, score: *figure, advantage: *figure, lower_bound: *figure, own_score: *figure, own_benchmark_score: *figure }
        pvalues: { $ref: "#/components/schemas/Pvalues" }
        reason: { type: [string, "null"], description: Why there are no p-values. }
        level: { type: number }
        critical_values: { type: object, additionalProperties: *figure }
        superior: *texts
        discoveries: { type: [integer, "null"] }
        families: { type: [integer, "null"] }
        effective_trials: *figure
        edges:
          type: array
          items:
            type: object
            required: [id, found, status, since]
            properties: { id: { type: string }, found: { type: string }, status: { enum: [holding, stopped, faded] }, since: { type: string }, recent_advantage: *figure }
        anytime_leader: *text
        missing: *count
        stopped_models: *count
        revised_rows: *count
        undone_entries: *count
        retired_models: *count
        lost_trials: *count
        discarded_values: *count
        block_length: { type: [object, "null"], properties: { configured: *figure, advised: *figure } }
        doubts: { $ref: "#/components/schemas/Doubts" }
        warnings: *texts
        audits: { type: object, additionalProperties: { type: object } }
        audit_runs:
          type: object
          additionalProperties:
            type: object
            required: [success, rows, scored, models, duration_seconds, age_seconds]
