# The baseline that the paper extends: SA-EEND with two fixed outputs, and the original speaker-tracing buffer.
# Lay it over any recipe: ./run.sh --config conf/network/sa_eend.yaml --set name=sa_eend
base: null # or it would take the place of the models that other recipes share
network: {speakers: 2}
train: {multi_speaker: null}
decoding: {strategy: weighted-abs-diff}
sweep: {strategies: [uniform, fifo, abs-diff, weighted-abs-diff]}
