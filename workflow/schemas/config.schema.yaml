$schema: https://json-schema.org/draft/2020-12/schema
description: >
  The shape of the config and the range of its values. Names of systems, parameters, settings,
  methods and scores are checked against the code, by enkf_dmd.experiments.config.defaults.
type: object
additionalProperties: false
required: [seed, results, experiments, datasets, verdicts, claims, study, targets, resources]
properties:
  seed: {$ref: "#/$defs/index"}
  results: {type: string, pattern: "^[^{}]+$"}
  only: {type: [array, string, "null"], items: {type: string}, minItems: 1}
  experiments: {$ref: "#/$defs/experiments"}
  study: {$ref: "#/$defs/experiments"}
  datasets:
    type: [object, "null"]
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties: {$ref: "#/$defs/dataset"}
  robustness:
    type: [object, "null"]
    additionalProperties:
      type: [object, "null"]
      additionalProperties: false
      required: [seeds, methods]
      properties:
        seeds: {$ref: "#/$defs/count"}
        plain: {type: string}
        methods: {type: array, items: {type: string}, minItems: 1}
  verdicts:
    type: object
    additionalProperties: false
    required: [partly_factor, win_share, least_gain, rounding]
    properties:
      least_gain: {type: number, minimum: 0, exclusiveMaximum: 1}
      partly_factor: {type: number, minimum: 1}
      win_share: {type: number, minimum: 0.5, maximum: 1}
      rounding: {$ref: "#/$defs/size"}
  statements:
    type: object
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      required: [text]
      properties: {text: {type: string}, topic: {type: string}, note: {type: string}}
  claims:
    type: array
    items:
      $ref: "#/$defs/row"
      not: {required: [statistic]}
      anyOf: [{required: [paper]}, {required: [at_most]}, {required: [at_least]}, {required: [lower_than]}]
  targets:
    type: array
    items:
      $ref: "#/$defs/row"
      not: {required: [lower_than]}
      anyOf: [{required: [at_most]}, {required: [at_least]}]
  resources:
    type: object
    additionalProperties: false
    required: [simulate, add_noise, fit, score, render]
    patternProperties:
      "^(simulate|add_noise|fit|score|render)$":
        type: object
        additionalProperties: false
        required: [mem_mb, runtime]
        properties: {mem_mb: {$ref: "#/$defs/count"}, runtime: {$ref: "#/$defs/count"}}

$defs:
  name: {type: string, pattern: "^[A-Za-z0-9_]+$"}
  name_or_null: {type: [string, "null"], pattern: "^[A-Za-z0-9_]+$"}
  record: {type: array, items: {enum: [states, modes, spectra, history, seconds]}}
  index: {type: integer, minimum: 0}
  count: {type: integer, minimum: 1}
  size: {type: number, minimum: 0}
  positive: {type: number, exclusiveMinimum: 0}
  pair: {type: array, items: {type: number}, minItems: 2, maxItems: 2}
  files: {type: object, additionalProperties: {$ref: "#/$defs/name_or_null"}}
  until: {type: [number, "null"], exclusiveMinimum: 0}

  experiments:
    type: [object, "null"]
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: [object, "null"]
      additionalProperties: false
      required: [system, noise, seeds, methods]
      if: {properties: {system: {pattern: ":"}}} # a user's function has its own arguments
      else: {properties: {parameters: {$ref: "#/$defs/parameters"}}}
      properties:
        title: {type: string}
        description: {type: string}
        system: {type: string}
        parameters: {type: object}
        noise: {type: [number, array], minimum: 0, items: {$ref: "#/$defs/size"}, minItems: 1}
        vary:
          if: {type: array}
          then: {items: {$ref: "#/$defs/varied", type: object}}
          else: {$ref: "#/$defs/varied"}
        infer: {$ref: "#/$defs/infer"}
        missing: {type: number, minimum: 0, exclusiveMaximum: 1}
        outliers: {type: number, minimum: 0, exclusiveMaximum: 1}
        seeds: {$ref: "#/$defs/count"}
        fit_until: {$ref: "#/$defs/until"}
        score_from: {$ref: "#/$defs/size"}
        record: {$ref: "#/$defs/record"}
        methods:
          type: object
          minProperties: 1
          propertyNames: {$ref: "#/$defs/name"}
          additionalProperties: {$ref: "#/$defs/method"}
        shown: {type: array, items: {type: string}}
        notebook: {$ref: "#/$defs/name"}
        figures: {$ref: "#/$defs/files"}
        tables: {$ref: "#/$defs/files"}

  varied:
    type: [object, "null"]
    additionalProperties: false
    required: [values]
    minProperties: 2
    maxProperties: 2
    properties:
      system: {$ref: "#/$defs/name"}
      setting: {$ref: "#/$defs/name"}
      values: {type: array, minItems: 1}

  infer:
    type: [object, "null"]
    additionalProperties: false
    required: [name, candidates, system, parameters, noise, fit_until, seeds, eigenvalues, rmse]
    properties:
      name: {type: string}
      candidates: {type: array, items: {type: array, items: {type: number}, minItems: 1}, minItems: 1}
      system: {type: string}
      parameters: {type: object}
      noise: {$ref: "#/$defs/positive"}
      fit_until: {$ref: "#/$defs/positive"}
      seeds: {type: integer, minimum: 50}
      eigenvalues: {type: array, items: {type: number}, minItems: 1}
      rmse: {$ref: "#/$defs/pair"}

  parameters:
    type: object
    properties:
      dt: {$ref: "#/$defs/positive"}
      t_end: {$ref: "#/$defs/positive"}
      jitter: {type: number, minimum: 0, exclusiveMaximum: 0.5}
      initial: {$ref: "#/$defs/pair"}
      mu: {type: [number, string], pattern: "^sin$"}
      diffusion: {$ref: "#/$defs/size"}
      reaction_sign: {enum: [1, -1]}
      cells: {type: integer, minimum: 3}
      size: {type: integer, minimum: 3}
      steps: {type: integer, minimum: 3}
      snapshots: {type: integer, minimum: 3}
      oscillations: {$ref: "#/$defs/count"}
      sensors: {type: array, items: {$ref: "#/$defs/count"}, minItems: 1}
      frequency_range: {$ref: "#/$defs/pair"}
      damping_range: {$ref: "#/$defs/pair"}
      damping_ratio_range: {$ref: "#/$defs/pair"}
      inputs: {$ref: "#/$defs/count"}
      records: {$ref: "#/$defs/count"}
      size_range: {type: [array, "null"], items: {type: number}, minItems: 2, maxItems: 2}
      least_separation: {$ref: "#/$defs/size"}
      modes:
        type: array
        minItems: 1
        items:
          type: object
          additionalProperties: false
          required: [index, damping, frequency, initial]
          properties:
            index: {$ref: "#/$defs/pair", items: {$ref: "#/$defs/index"}}
            damping: {type: number}
            frequency: {$ref: "#/$defs/positive"}
            initial: {type: number}
    patternProperties:
      "^(lam|omega|amplitude|growth_frequency|growth_amplitude|first_angle|last_angle)$":
        type: number

  settings:
    type: object
    properties:
      rank: {type: [integer, "null"], minimum: 1}
      time_varying: {type: boolean}
      powers: {type: array, items: {$ref: "#/$defs/index"}, minItems: 1}
      least_rows: {$ref: "#/$defs/index"}
      constraints: {type: array, items: {enum: [conjugate_pairs, stable, imag]}}
      warm_start: {type: boolean}
      stall: {$ref: "#/$defs/positive"}
      trials: {$ref: "#/$defs/index"}
      trial_size: {$ref: "#/$defs/positive"}
      weighting: {type: number, exclusiveMinimum: 0, maximum: 1}
      window: {$ref: "#/$defs/count"}
      block_rows: {$ref: "#/$defs/count"}

  method:
    type: [object, "null"]
    additionalProperties: false
    required: [estimator]
    if: {properties: {estimator: {pattern: ":"}}}
    else: {properties: {settings: {$ref: "#/$defs/settings"}}}
    properties:
      estimator: {type: string}
      label: {type: string}
      settings: {type: object}
      settings_by_level: {type: array, items: {type: object}}
      stream_after: {type: [integer, "null"], minimum: 3}
      known_noise: {type: boolean}
      noise_free: {type: boolean}
      fit_until: {$ref: "#/$defs/until"}
      record: {$ref: "#/$defs/record"}
      levels: {type: array, items: {$ref: "#/$defs/index"}, minItems: 1, uniqueItems: true}
      seeds: {$ref: "#/$defs/count"}
      batches: {$ref: "#/$defs/count"}

  values: {type: [string, number, array], items: {type: [string, number]}}

  dataset:
    type: [object, string, "null"]
    additionalProperties: false
    required: [path]
    properties:
      path: {type: [string, array], items: {type: string}, minItems: 1}
      separate_records: {type: boolean}
      package: {type: string}
      title: {type: string}
      credit: {type: string}
      method: {enum: [kalman, nonlinear, enkf, exact]}
      inflation: {type: number, minimum: 1}
      degree: {$ref: "#/$defs/count"}
      rank: {$ref: "#/$defs/count"}
      noise: {$ref: "#/$defs/positive"}
      time_varying: {type: boolean}
      driven: {type: [boolean, "null"]}
      periods: {$ref: "#/$defs/values"}
      period_range: {$ref: "#/$defs/values"}
      frequency_range: {$ref: "#/$defs/pair"}
      harmonics: {$ref: "#/$defs/index"}
      growth: {enum: [free, stable, zero]}
      robust: {type: [boolean, "null"]}
      inputs: {$ref: "#/$defs/values"}
      delays: {$ref: "#/$defs/values"}
      errors: {$ref: "#/$defs/values"}
      weights: {type: string}
      parameters: {type: [array, object]}
      at: {type: [number, array, object]}
      horizon: {$ref: "#/$defs/count"}
      folds: {$ref: "#/$defs/count"}
      season: {$ref: "#/$defs/count"}
      variable: {$ref: "#/$defs/values"}
      time: {$ref: "#/$defs/values"}
      time_format: {type: string}
      time_zone: {type: string}
      layout: {enum: [wide, long, transposed, year-month, wrapped, snapshots]}
      header_row: {$ref: "#/$defs/index"}
      sheet: {type: [string, integer]}
      dt: {$ref: "#/$defs/positive"}
      date_order: {enum: [dmy, mdy, ymd]}
      decimal: {enum: [".", ","]}
      delimiter: {type: string}
      encoding: {type: string}
      missing: {$ref: "#/$defs/values"}
      blank_rows: {enum: [skip, missing]}

  row:
    type: object
    additionalProperties: false
    required: [claim, experiment, method, score]
    properties:
      claim: {type: string}
      statement: {type: string}
      case: {type: string}
      experiment: {type: string}
      method: {type: string}
      score: {type: string}
      level: {anyOf: [{$ref: "#/$defs/index"}, {const: each}]}
      ours: {type: boolean}
      partly_factor: {type: number, minimum: 1}
      mode: {$ref: "#/$defs/index"}
      statistic: {enum: [median, mean, rms]}
      paper: {type: number}
      at_most: {type: number}
      at_least: {type: number}
      lower_than:
        type: object
        additionalProperties: false
        properties: {method: {type: string}, score: {type: string}, level: {$ref: "#/$defs/index"}}
