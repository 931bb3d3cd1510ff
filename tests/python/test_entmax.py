"""Code written for the entmax package gives the same values and gradients with batchprox.torch."""

import pytest

torch, entmax = pytest.importorskip("torch"), pytest.importorskip("entmax")
bpt = pytest.importorskip("batchprox.torch")
close = torch.testing.assert_close


def agree(use, x):
    def with_gradient(package):
        leaf = x.clone().requires_grad_()
        y = use(package, leaf)
        cotangent = torch.linspace(-1, 2, y.numel(), dtype=y.dtype).reshape(y.shape)
        return y, torch.autograd.grad(y, leaf, cotangent)

    close(with_gradient(bpt), with_gradient(entmax))


@pytest.fixture
def scores(random):
    return torch.from_numpy(random.normal(size=(6, 7)))


def test_the_examples_of_its_readme():
    x = torch.tensor([-2, 0, 0.5])
    assert str(bpt.sparsemax(x, dim=0)) == "tensor([0.0000, 0.2500, 0.7500])"
    assert str(bpt.entmax15(x, dim=0)) == "tensor([0.0000, 0.3260, 0.6740])"
    agree(lambda package, x: package.sparsemax(x, dim=0), x)
    agree(lambda package, x: package.entmax15(x, dim=0), x)


@pytest.mark.parametrize("name", ["sparsemax", "entmax15"])
def test_mappings_and_their_modules(name, scores):
    agree(lambda package, x: getattr(package, name)(x, -1, 3), scores)
    agree(lambda package, x: getattr(package, name)(X=x, dim=0), scores)
    agree(lambda package, x: getattr(package, name.capitalize())(dim=1)(x), scores.view(2, 3, 7))


@pytest.mark.parametrize("name", ["sparsemax", "entmax15"])
def test_losses_and_their_modules(name, scores):
    target, module = torch.tensor([0, 3, 6, 3, 1, 2]), f"{name.capitalize()}Loss"
    agree(lambda package, x: getattr(package, f"{name}_loss")(X=x, target=target, k=3), scores)
    for options in ({}, {"ignore_index": 3}, {"reduction": "sum"}, {"k": 2, "reduction": "none"}):
        agree(lambda package, x, o=options: getattr(package, module)(**o)(x, target), scores)


def test_the_bisections(scores):
    target = torch.tensor([0, 3, 6, 3, 1, 2])
    for use in [
        lambda package, x: package.entmax_bisect(x, 1.25, 0, n_iter=60),
        lambda package, x: package.EntmaxBisect(alpha=1.8)(x),
        lambda package, x: package.SparsemaxBisect(n_iter=50)(x),
        lambda package, x: package.sparsemax_bisect(x, dim=0),
        lambda package, x: package.BudgetBisect(3)(x),
        lambda package, x: package.entmax_bisect_loss(x, target, alpha=1.3),
        lambda package, x: package.EntmaxBisectLoss(1.7, 50, 3, "sum")(x, target),
        lambda package, x: package.SparsemaxBisectLoss(ignore_index=3)(x, target),
    ]:
        agree(use, scores)
    # An α for each head, which is learned.
    heads = scores[:4].view(2, 2, 1, 7)
    alpha = torch.tensor([1.2, 1.9], dtype=scores.dtype).view(2, 1, 1)
    agree(lambda package, alpha: package.entmax_bisect(heads, alpha), alpha)
    close(bpt.EntmaxBisectLoss(1)(scores, target), torch.nn.CrossEntropyLoss()(scores, target))


@pytest.mark.parametrize("name", ["sparsemax", "entmax15"])
def test_losses_go_beyond_it(name, scores):
    loss, mapping = getattr(bpt, f"{name}_loss"), getattr(bpt, name)
    target = torch.tensor([0, 3, 6, 3, 1, 2])
    close(torch.func.hessian(loss)(scores[0], target[0]), torch.func.jacrev(mapping)(scores[0]))
    rounded = (scores * 4).round().float() / 4
    close(loss(rounded + 2.0**20, target), loss(rounded, target))
    with torch.autocast("cpu"):
        assert loss(scores.bfloat16(), target).dtype == torch.float32

    masked = scores.clone()
    masked[:, 5] = masked[0] = -torch.inf
    padded = target.masked_fill(target == 0, -100)
    masked.requires_grad_()
    mean = getattr(bpt, f"{name.capitalize()}Loss")()(masked, padded)
    close(mean, loss(masked, target).sum() / 5)
    expected = mapping(masked) - torch.nn.functional.one_hot(target, 7)
    expected[0] = 0
    close(torch.autograd.grad(mean, masked)[0], expected / 5)
