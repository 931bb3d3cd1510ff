"""Attention that learns to look at one token and exactly nowhere else; compiled, then exported.

Each sequence has one marked token, whose value is to be recalled. Some of the rest is padding.
"""

import torch

from batchprox.torch import Entmax15, SparsemaxLoss

LENGTH, VALUES, WIDTH = 12, 8, 16
torch.manual_seed(0)


def examples(count: int) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """Tokens, which of them are padding, and the answers. A marked token is its value + VALUES."""
    tokens, marked = torch.randint(VALUES, (count, LENGTH)), torch.randint(LENGTH, (count, 1))
    answers = tokens.gather(1, marked)
    padding = (torch.rand(count, LENGTH) < 0.2).scatter(1, marked, False)
    return tokens.scatter(1, marked, answers + VALUES), padding, answers[:, 0]


class Recall(torch.nn.Module):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.embedding = torch.nn.Embedding(2 * VALUES, WIDTH)
        self.query = torch.nn.Parameter(torch.zeros(WIDTH))
        self.attention = Entmax15(dim=-1)  # In the place of torch.nn.Softmax.
        self.readout = torch.nn.Linear(WIDTH, VALUES)

    def forward(
        self, tokens: torch.Tensor, padding: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        vectors = self.embedding(tokens)
        shares = self.attention((vectors @ self.query).masked_fill(padding, -torch.inf))
        return self.readout((shares[..., None] * vectors).sum(1)), shares


model = Recall()
# The default back end works too; this one spares the example its C++ compiler.
compiled = torch.compile(model, fullgraph=True, backend="aot_eager")
optimiser, criterion = torch.optim.Adam(model.parameters(), lr=0.03), SparsemaxLoss()
for _ in range(150):
    tokens, padding, answers = examples(64)
    optimiser.zero_grad()
    criterion(compiled(tokens, padding)[0], answers).backward()
    optimiser.step()

batch = {0: torch.export.Dim("batch")}
program = torch.export.export(model, (tokens, padding), dynamic_shapes=(batch, batch))
tokens, padding, answers = examples(1000)
with torch.no_grad():
    scores, shares = program.module()(tokens, padding)

accuracy, zeros = (scores.argmax(1) == answers).float().mean(), (shares == 0).float().mean()
print(f"{accuracy:.1%} recalled, with {zeros:.1%} of the attention weights exactly 0")
assert accuracy > 0.99 and zeros > 0.8
