# The papers' results and the leaderboard. Sizes and seeds are in params.yaml.
#
# A stage of a kind is written out once, under an anchor (&name), and the others are one line each.
# To put a method of your own on the leaderboard, see "Your own method" in docs/reproducing.md.

vars:
  # `python -m quakesift.pipeline`, with the code and conf beside this file. -u keeps logs live.
  - run: python -u src/run_stage.py
    src: src/quakesift

stages:
  # ---- Data. Each stage stamps its windows, so an edit that leaves them alone reruns nothing more.

  data_geothermal:
    foreach: [geothermal]
    do: &simulate
      cmd: ${run} data ${item}
      deps: ["${src}/datasets", "${src}/pipeline/data.py", "conf/data/${item}.yaml"]
      params: [scale, "stages.data_${item}"]
      outs: ["results/${item}/data.json"]
  data_coal_mine: {foreach: [coal_mine], do: *simulate}
  data_hardrock_mine: {foreach: [hardrock_mine], do: *simulate}
  data_tunnel: {foreach: [tunnel], do: *simulate}

  data_brady:
    foreach: [brady]
    do: &download
      cmd: ${run} data ${item}
      deps: ["${src}/datasets", "${src}/io", "${src}/pipeline/data.py", "conf/data/${item}.yaml"]
      params: [scale, real_data, "stages.data_${item}"]
      outs: ["results/${item}/data.json"]
  data_ncedc: {foreach: [ncedc], do: *download}
  data_rutford: {foreach: [rutford], do: *download}
  data_ridgecrest: {foreach: [ridgecrest], do: *download}
  data_pnw: {foreach: [pnw], do: *download}

  # ---- Classical methods on their papers' simulated sites, as {site: experiment}.

  kim2021_forest:
    foreach: {geothermal: kim2021_forest}
    do: &method
      cmd: ${run} ${item} ${key}
      deps: ["results/${key}/data.json", "conf/experiment/${item}.yaml",
             conf/config.yaml, conf/model, conf/protocol, conf/transform,
             "${src}/evaluation", "${src}/models", "${src}/training", "${src}/transforms",
             "${src}/core", "${src}/pipeline/jobs.py", "${src}/pipeline/settings.py"]
      params: [scale, seed, "stages.${item}"]
      outs: ["results/${key}/${item}"]
      metrics: ["results/metrics/${item}/${key}.json"]
  kim2021_kmedoids: {foreach: {geothermal: kim2021_kmedoids}, do: *method}
  fan2022_scattering: {foreach: {coal_mine: fan2022_scattering}, do: *method}
  wei2020_image: {foreach: {hardrock_mine: wei2020_image}, do: *method}

  # ---- Classical methods on every real set, as {experiment: one more file or folder it needs}.

  kim2021_forest_real:
    foreach: {kim2021_forest: conf/model}
    do: &method_real
      cmd: ${run} ${key} brady ncedc rutford ridgecrest pnw
      deps: [results/brady/data.json, results/ncedc/data.json, results/rutford/data.json,
             results/ridgecrest/data.json, results/pnw/data.json, "conf/experiment/${key}.yaml",
             conf/config.yaml, conf/protocol, conf/transform, "${item}",
             "${src}/evaluation", "${src}/models", "${src}/training", "${src}/transforms",
             "${src}/core", "${src}/pipeline/jobs.py", "${src}/pipeline/settings.py"]
      params: [scale, seed, real_train_share, "stages.${key}_real"]
      outs: ["results/brady/${key}", "results/ncedc/${key}", "results/rutford/${key}",
             "results/ridgecrest/${key}", "results/pnw/${key}"]
      metrics: ["results/metrics/${key}/brady.json", "results/metrics/${key}/ncedc.json",
                "results/metrics/${key}/rutford.json", "results/metrics/${key}/ridgecrest.json",
                "results/metrics/${key}/pnw.json"]
  kim2021_kmedoids_real: {foreach: {kim2021_kmedoids: conf/model}, do: *method_real}
  fan2022_scattering_real: {foreach: {fan2022_scattering: conf/model}, do: *method_real}
  wei2020_image_real: {foreach: {wei2020_image: conf/model}, do: *method_real}
  majority_real: {foreach: {majority: conf/model}, do: *method_real}
  auto_real: {foreach: {auto: conf/model}, do: *method_real}

  # ---- Networks, likewise. They take most of the time, so they name only what they use.

  kim2021_cnn:
    foreach: {geothermal: kim2021_cnn}
    do: &network
      cmd: ${run} ${item} ${key}
      deps: ["results/${key}/data.json", "conf/experiment/${item}.yaml",
             conf/config.yaml, conf/protocol, conf/trainer, conf/transform/stft.yaml,
             conf/model/searched_cnn.yaml, conf/model/tfmc.yaml, conf/model/tmc.yaml,
             conf/model/vgg13.yaml, conf/model/vgg16.yaml, conf/transform/raw.yaml,
             "${src}/models/networks", "${src}/models/chain.py", "${src}/models/class_weights.py",
             "${src}/evaluation/grouping.py", "${src}/evaluation/splits.py",
             "${src}/evaluation/intervals.py", "${src}/evaluation/metrics.py",
             "${src}/evaluation/claims.py", "${src}/evaluation/metrics.py", "${src}/evaluation/voting.py",
             "${src}/training", "${src}/transforms/stft.py",
             "${src}/core", "${src}/pipeline/jobs.py", "${src}/pipeline/settings.py"]
      params: [scale, seed, "stages.${item}"]
      outs: ["results/${key}/${item}"]
      metrics: ["results/metrics/${item}/${key}.json"]
  ma2023_tfmc: {foreach: {tunnel: ma2023_tfmc}, do: *network}
  ma2023_tmc: {foreach: {tunnel: ma2023_tmc}, do: *network}
  ma2023_vgg13: {foreach: {tunnel: ma2023_vgg13}, do: *network}
  ma2023_vgg16: {foreach: {tunnel: ma2023_vgg16}, do: *network}
  ma2023_no_attention: {foreach: {tunnel: ma2023_no_attention}, do: *network}

  kim2021_cnn_real:
    foreach: [kim2021_cnn]
    do: &network_real
      cmd: ${run} ${item} brady ncedc rutford ridgecrest pnw
      deps: [results/brady/data.json, results/ncedc/data.json, results/rutford/data.json,
             results/ridgecrest/data.json, results/pnw/data.json, "conf/experiment/${item}.yaml",
             conf/config.yaml, conf/protocol, conf/trainer, conf/transform/stft.yaml,
             conf/model/searched_cnn.yaml, conf/model/tfmc.yaml, conf/model/tmc.yaml,
             conf/model/vgg13.yaml, conf/model/vgg16.yaml, conf/transform/raw.yaml,
             "${src}/models/networks", "${src}/models/chain.py", "${src}/models/class_weights.py",
             "${src}/evaluation/grouping.py", "${src}/evaluation/splits.py",
             "${src}/evaluation/intervals.py", "${src}/evaluation/metrics.py",
             "${src}/evaluation/claims.py", "${src}/evaluation/metrics.py", "${src}/evaluation/voting.py",
             "${src}/training", "${src}/transforms/stft.py",
             "${src}/core", "${src}/pipeline/jobs.py", "${src}/pipeline/settings.py"]
      params: [scale, seed, real_train_share, "stages.${item}_real"]
      outs: ["results/brady/${item}", "results/ncedc/${item}", "results/rutford/${item}",
             "results/ridgecrest/${item}", "results/pnw/${item}"]
      metrics: ["results/metrics/${item}/brady.json", "results/metrics/${item}/ncedc.json",
                "results/metrics/${item}/rutford.json", "results/metrics/${item}/ridgecrest.json",
                "results/metrics/${item}/pnw.json"]
  ma2023_tfmc_real: {foreach: [ma2023_tfmc], do: *network_real}
  ma2023_tmc_real: {foreach: [ma2023_tmc], do: *network_real}
  ma2023_vgg13_real: {foreach: [ma2023_vgg13], do: *network_real}
  ma2023_vgg16_real: {foreach: [ma2023_vgg16], do: *network_real}
  ma2023_no_attention_real: {foreach: [ma2023_no_attention], do: *network_real}

  # ---- Studies that fit their own models, as {data set: study}.

  kim2021_clusters:
    foreach: {geothermal: kim2021_clusters}
    do: &study
      cmd: ${run} ${item} ${key}
      deps: ["results/${key}/data.json", "conf/study/${item}.yaml", conf/config.yaml,
             conf/experiment/kim2021_kmedoids.yaml, conf/experiment/fan2022_scattering.yaml,
             conf/experiment/wei2020_image.yaml, conf/model, conf/protocol, conf/transform,
             "${src}/evaluation", "${src}/models", "${src}/papers", "${src}/training",
             "${src}/transforms", "${src}/reporting/figures.py", "${src}/reporting/clusters.py",
             "${src}/core", "${src}/pipeline/jobs.py", "${src}/pipeline/settings.py"]
      params: [scale, seed, "stages.${item}"]
      outs: ["results/${key}/${item}"]
      metrics: ["results/metrics/${item}/${key}.json"]
  fan2022_scattergrams: {foreach: {coal_mine: fan2022_scattergrams}, do: *study}
  fan2022_training_share: {foreach: {coal_mine: fan2022_training_share}, do: *study}
  fan2022_orders: {foreach: {coal_mine: fan2022_orders}, do: *study}
  wei2020_components: {foreach: {hardrock_mine: wei2020_components}, do: *study}
  wei2020_contribution: {foreach: {hardrock_mine: wei2020_contribution}, do: *study}
  wei2020_records: {foreach: {hardrock_mine: wei2020_records}, do: *study}

  kim2021_clusters_real:
    foreach: {brady: kim2021_clusters, ncedc: kim2021_clusters}
    do: &study_real
      <<: *study
      params: [scale, seed, "stages.${item}_real"]
  fan2022_scattergrams_real: {foreach: {rutford: fan2022_scattergrams}, do: *study_real}
  fan2022_training_share_real: {foreach: {rutford: fan2022_training_share}, do: *study_real}
  fan2022_orders_real: {foreach: {rutford: fan2022_orders}, do: *study_real}
  wei2020_components_real: {foreach: {pnw: wei2020_components}, do: *study_real}
  wei2020_contribution_real: {foreach: {pnw: wei2020_contribution}, do: *study_real}
  wei2020_records_real: {foreach: {pnw: wei2020_records}, do: *study_real}

  # ---- Studies with further inputs, as {data set: the stage's key in params.yaml}.

  fan2022_detection:
    foreach: {coal_mine: fan2022_detection}
    do: &detection
      cmd: ${run} fan2022_detection ${key}
      deps: ["results/${key}/data.json", conf/study/fan2022_detection.yaml, conf/config.yaml,
             conf/experiment/fan2022_scattering.yaml, conf/model, conf/transform,
             "${src}/datasets", "${src}/detection", "${src}/evaluation", "${src}/models",
             "${src}/papers", "${src}/training", "${src}/transforms", "${src}/reporting/figures.py",
             "${src}/core", "${src}/pipeline/jobs.py", "${src}/pipeline/settings.py"]
      params: [scale, seed, "stages.${item}"]
      outs: ["results/${key}/fan2022_detection"]
      metrics: ["results/metrics/fan2022_detection/${key}.json"]
  fan2022_detection_real: {foreach: {rutford: fan2022_detection_real}, do: *detection}

  kim2021_forest_cnn:
    foreach: {geothermal: kim2021_forest_cnn}
    do: &forest_cnn
      cmd: ${run} kim2021_forest_cnn ${key}
      deps: ["results/${key}/kim2021_forest", "results/${key}/kim2021_cnn",
             conf/study/kim2021_forest_cnn.yaml,
             "${src}/evaluation", "${src}/papers", "${src}/reporting/figures.py"]
      params: [scale, "stages.${item}"]
      outs: ["results/${key}/kim2021_forest_cnn"]
      metrics: ["results/metrics/kim2021_forest_cnn/${key}.json"]
  kim2021_forest_cnn_real:
    foreach: {brady: kim2021_forest_cnn_real, ncedc: kim2021_forest_cnn_real}
    do: *forest_cnn

  ma2023_evaluation:
    foreach: {tunnel: ma2023_evaluation}
    do: &evaluation
      cmd: ${run} ma2023_evaluation ${key}
      deps: ["results/${key}/ma2023_tfmc", "results/${key}/ma2023_tmc",
             "results/${key}/ma2023_vgg13", "results/${key}/ma2023_vgg16",
             "results/${key}/ma2023_no_attention", conf/study/ma2023_evaluation.yaml,
             "${src}/datasets/simulation", "${src}/evaluation", "${src}/papers",
             "${src}/reporting/figures.py"]
      params: [scale, "stages.${item}"]
      outs: ["results/${key}/ma2023_evaluation"]
      metrics: ["results/metrics/ma2023_evaluation/${key}.json"]
  ma2023_evaluation_real:
    foreach: {rutford: ma2023_evaluation_real, ncedc: ma2023_evaluation_real}
    do: *evaluation

  # ---- Pages. Git keeps them, and DVC must not empty them: a quick run writes elsewhere.

  kim2021:
    cmd: ${run} kim2021
    deps: [results/geothermal, results/brady/kim2021_forest, results/ncedc/kim2021_forest,
           results/brady/kim2021_cnn, results/ncedc/kim2021_cnn,
           results/brady/kim2021_kmedoids, results/ncedc/kim2021_kmedoids,
           results/brady/kim2021_forest_cnn, results/ncedc/kim2021_forest_cnn,
           results/brady/kim2021_clusters, results/ncedc/kim2021_clusters,
           experiments/kim2021/published.csv, experiments/kim2021/disagreements.csv,
           experiments/kim2021/notes.txt, "${src}/pipeline", "${src}/reporting"]
    outs:
      - experiments/kim2021/results.md: &in_git {cache: false, persist: true}
      - experiments/kim2021/figures: *in_git
      - experiments/kim2021/tables: *in_git
  fan2022:
    cmd: ${run} fan2022
    deps: [results/coal_mine, results/rutford/fan2022_scattering, results/rutford/fan2022_orders,
           results/rutford/fan2022_scattergrams, results/rutford/fan2022_training_share,
           results/rutford/fan2022_detection,
           experiments/fan2022/published.csv, experiments/fan2022/disagreements.csv,
           experiments/fan2022/notes.txt, "${src}/pipeline", "${src}/reporting"]
    outs:
      - experiments/fan2022/results.md: *in_git
      - experiments/fan2022/figures: *in_git
      - experiments/fan2022/tables: *in_git
  wei2020:
    cmd: ${run} wei2020
    deps: [results/hardrock_mine, results/pnw/wei2020_image, results/pnw/wei2020_components,
           results/pnw/wei2020_contribution, results/pnw/wei2020_records,
           experiments/wei2020/published.csv, experiments/wei2020/disagreements.csv,
           experiments/wei2020/notes.txt, "${src}/pipeline", "${src}/reporting"]
    outs:
      - experiments/wei2020/results.md: *in_git
      - experiments/wei2020/figures: *in_git
      - experiments/wei2020/tables: *in_git
  ma2023:
    cmd: ${run} ma2023
    deps: [results/tunnel, results/rutford/ma2023_evaluation, results/ncedc/ma2023_evaluation,
           experiments/ma2023/published.csv, experiments/ma2023/disagreements.csv,
           experiments/ma2023/notes.txt, "${src}/pipeline", "${src}/reporting"]
    outs:
      - experiments/ma2023/results.md: *in_git
      - experiments/ma2023/figures: *in_git
      - experiments/ma2023/tables: *in_git
  leaderboard:
    cmd: ${run} leaderboard
    deps: [results/brady, results/ncedc, results/rutford, results/ridgecrest, results/pnw,
           experiments/leaderboard/peers, "${src}/evaluation", "${src}/pipeline", "${src}/reporting"]
    outs:
      - experiments/leaderboard/results.md: *in_git
      - experiments/leaderboard/leaderboard.csv: *in_git
      - experiments/leaderboard/leaderboard.png: *in_git

metrics: [experiments/metrics]

# A plot of a cached file names it under `y`. Otherwise DVC looks the file up in its cache after
# every experiment, and fails to save the experiment if that stage has never run in this clone.
plots:
  - results/geothermal/kim2021_forest/predictions.csv: &confusion
      {title: Confusion matrix (simulated data), template: confusion, x: predicted,
       y: {results/geothermal/kim2021_forest/predictions.csv: label}}
  - results/geothermal/kim2021_forest/roc.csv: &roc
      {title: ROC curve (simulated data), template: experiments/roc.vega.json,
       x: false_positive_rate, y: {results/geothermal/kim2021_forest/roc.csv: true_positive_rate}}
  - results/geothermal/kim2021_cnn/predictions.csv:
      {<<: *confusion, y: {results/geothermal/kim2021_cnn/predictions.csv: label}}
  - results/geothermal/kim2021_cnn/roc.csv:
      {<<: *roc, y: {results/geothermal/kim2021_cnn/roc.csv: true_positive_rate}}
  - results/geothermal/kim2021_kmedoids/predictions.csv:
      {<<: *confusion, y: {results/geothermal/kim2021_kmedoids/predictions.csv: label}}
  - results/geothermal/kim2021_kmedoids/roc.csv:
      {<<: *roc, y: {results/geothermal/kim2021_kmedoids/roc.csv: true_positive_rate}}
  - results/coal_mine/fan2022_scattering/predictions.csv:
      {<<: *confusion, y: {results/coal_mine/fan2022_scattering/predictions.csv: label}}
  - results/coal_mine/fan2022_scattering/roc.csv:
      {<<: *roc, y: {results/coal_mine/fan2022_scattering/roc.csv: true_positive_rate}}
  - results/hardrock_mine/wei2020_image/predictions.csv:
      {<<: *confusion, y: {results/hardrock_mine/wei2020_image/predictions.csv: label}}
  - results/hardrock_mine/wei2020_image/roc.csv:
      {<<: *roc, y: {results/hardrock_mine/wei2020_image/roc.csv: true_positive_rate}}
  - results/tunnel/ma2023_tfmc/predictions.csv:
      {<<: *confusion, y: {results/tunnel/ma2023_tfmc/predictions.csv: label}}
  - results/tunnel/ma2023_tfmc/roc.csv:
      {<<: *roc, y: {results/tunnel/ma2023_tfmc/roc.csv: true_positive_rate}}
  - results/tunnel/ma2023_tmc/predictions.csv:
      {<<: *confusion, y: {results/tunnel/ma2023_tmc/predictions.csv: label}}
  - results/tunnel/ma2023_tmc/roc.csv:
      {<<: *roc, y: {results/tunnel/ma2023_tmc/roc.csv: true_positive_rate}}
  - results/tunnel/ma2023_vgg13/predictions.csv:
      {<<: *confusion, y: {results/tunnel/ma2023_vgg13/predictions.csv: label}}
  - results/tunnel/ma2023_vgg13/roc.csv:
      {<<: *roc, y: {results/tunnel/ma2023_vgg13/roc.csv: true_positive_rate}}
  - results/tunnel/ma2023_vgg16/predictions.csv:
      {<<: *confusion, y: {results/tunnel/ma2023_vgg16/predictions.csv: label}}
  - results/tunnel/ma2023_vgg16/roc.csv:
      {<<: *roc, y: {results/tunnel/ma2023_vgg16/roc.csv: true_positive_rate}}
  - results/tunnel/ma2023_no_attention/predictions.csv:
      {<<: *confusion, y: {results/tunnel/ma2023_no_attention/predictions.csv: label}}
  - results/tunnel/ma2023_no_attention/roc.csv:
      {<<: *roc, y: {results/tunnel/ma2023_no_attention/roc.csv: true_positive_rate}}
  - experiments/kim2021/figures
  - experiments/fan2022/figures
  - experiments/wei2020/figures
  - experiments/ma2023/figures
  - experiments/leaderboard/leaderboard.png
