# A starter model for resqueue. Put in your own figures, then run:
#   resqueue size FILE     how much of each channel the target needs
#   resqueue check FILE    whether the capacities at the end are enough
name: VM pool
time_unit: h            # of bare times and rates: ms, s, min, h or d

target:
  loss: 0.1%            # the share of time in which something may overflow
  method: exact         # ellipsoid: the published Gaussian formula
                        # blocking: the loss is the share of requests refused
load: 1                 # 1.5 plans for half as much traffic again

# How requests come. Poisson means independently, at a steady rate.
# `resqueue fit LOG` finds the process, and the classes, in a request log.
arrivals: {process: poisson, rate: 40/h}

# The kinds of request. Their probabilities add to 1.
classes:
  small:
    probability: 0.8
    service: {law: lognormal, mean: 2h, cv: 1.5}   # how long one stays
    demand: {cpu: 2, memory: 8}                    # what it holds meanwhile
  large:
    probability: 0.2
    service: {law: exponential, mean: 8h}
    demand:
      cpu: 8
      memory: {law: discrete, values: [32, 64], probabilities: [0.75, 0.25]}

# The resources that the demands name. Every key is optional; `check` needs
# the capacities. step: bought in multiples of this. cost: of one unit.
channels:
  cpu: {capacity: 1088, unit: cores, step: 64, cost: 25}
  memory: {capacity: 5376, unit: GiB, step: 256, cost: 3}
