include: [../real_talk/recipe.yaml]
name: real_talk_large
base: real_talk
features: {filterbanks: true}
network: {voices: {campplus: true}}
