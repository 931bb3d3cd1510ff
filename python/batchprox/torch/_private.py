"""The private names of torch that this package uses, and no other module of it.

torch has no public way to give a custom operator a rule for forward mode, nor one that `torch.func`
can apply to an exported or compiled graph. These names are how torch's own operators do both.
"""

import torch

try:
    from torch._C import _are_functorch_transforms_active as in_torch_func
    from torch._C import _AutoDispatchBelowAutograd as below_autograd
    from torch._C import _is_fwd_grad_enabled as is_forward_mode_enabled
    from torch._C._functorch import TransformType, get_interpreter_stack
    from torch._functorch.utils import enable_single_level_autograd_function as allow_single_level
    from torch.autograd.forward_ad import _set_fwd_grad_enabled as set_forward_mode_enabled
    from torch.autograd.function import _SingleLevelFunction as SingleLevelFunction
except ImportError as error:
    raise ImportError(
        f"batchprox's derivatives need a private name that torch {torch.__version__} lacks "
        f"({error}); install a newer batchprox, or a version of torch that this one supports"
    ) from error

__all__ = [
    "SingleLevelFunction",
    "allow_single_level",
    "below_autograd",
    "in_torch_func",
    "is_forward_mode_enabled",
    "is_functionalizing",
    "set_forward_mode_enabled",
]


def is_functionalizing() -> bool:
    """Whether one of the active transforms of `torch.func` is `functionalize`."""
    return any(level.key() == TransformType.Functionalize for level in get_interpreter_stack())
