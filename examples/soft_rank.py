"""A torch model that learns to order items from their ranks alone.

A rank has no useful gradient. A soft rank, the projection onto the permutations of 1 to n, has one.
"""

import torch

import batchprox.torch as bpt

LISTS, ITEMS, FEATURES = 128, 10, 6

torch.manual_seed(0)
features = torch.randn(LISTS, ITEMS, FEATURES)
ranks = (features @ torch.randn(FEATURES)).argsort().argsort() + 1

model = torch.nn.Linear(FEATURES, 1, bias=False)
optimiser = torch.optim.Adam(model.parameters(), lr=0.2)
for _ in range(100):
    optimiser.zero_grad()
    soft_ranks = bpt.project_permutahedron(model(features)[..., 0])
    (soft_ranks - ranks).square().mean().backward()
    optimiser.step()

right = (model(features)[..., 0].argsort().argsort() + 1 == ranks).float().mean()
print(f"{right:.0%} of the items are ranked exactly")
assert right > 0.9
