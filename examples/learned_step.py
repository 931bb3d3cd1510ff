"""A torch layer that learns its step: how hard to shrink noisy group-sparse vectors."""

import torch

import batchprox.torch as bpt

torch.manual_seed(0)
clean = torch.randn(256, 32, 4) * (torch.rand(256, 32, 1) < 0.15)
noisy = clean + 0.3 * torch.randn_like(clean)


class Shrink(torch.nn.Module):  # type: ignore[misc]
    """The prox of the squared ℓ2,1 norm. Learning the step's logarithm keeps it positive."""

    def __init__(self) -> None:
        super().__init__()
        self.log_step = torch.nn.Parameter(torch.tensor(0.0))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return bpt.prox_sq_l21(x, self.log_step.exp())


layer = Shrink()
optimiser = torch.optim.Adam(layer.parameters(), lr=0.2)
for _ in range(80):
    optimiser.zero_grad()
    loss = torch.nn.functional.mse_loss(layer(noisy), clean)
    loss.backward()
    optimiser.step()

before = torch.nn.functional.mse_loss(noisy, clean)
print(f"step {layer.log_step.exp():.3f}: mean squared error {before:.4f} -> {loss:.4f}")
assert loss < 0.8 * before
