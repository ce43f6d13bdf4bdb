format: 1
settings: {scenario: ../scenario.yaml, episodes: 3}
grid: {policy: [natural, hindsight]}
against: {policy: hindsight}
