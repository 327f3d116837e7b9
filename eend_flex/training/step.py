"""One update, on one process or several."""

import contextlib

import torch
from torch import Tensor, distributed, nn

from eend_flex.hardware.devices import has_bfloat16
from eend_flex.networks.base import Network
from eend_flex.training import losses
from eend_flex.training.batches import Batch
from eend_flex.training.config import TrainConfig
from eend_flex.training.optimizers import make_optimizers

_LEAST_SCALE = 2**-10  # of float16's loss: it starts at 2**16, and halves at each update that overflows


def _autocast_type(config: TrainConfig, device: torch.device) -> torch.dtype | None:
    if config.precision == "bfloat16" or (config.precision == "auto" and has_bfloat16(device)):
        return torch.bfloat16
    return torch.float16 if config.precision == "auto" and device.type == "cuda" else None


class Stepper:
    def __init__(self, network: Network, config: TrainConfig, device: torch.device) -> None:
        self._config, self._device = config, device
        autocast = _autocast_type(config, device)
        self._objective = losses.Objective(network.to(device), config.loss, autocast)
        self._weights = self._objective.weights.to(device)
        self._world = distributed.get_world_size() if distributed.is_initialized() else 1
        self._parallel = nn.parallel.DistributedDataParallel(self._objective) if self._world > 1 else None
        self.optimizers = make_optimizers(network, config)
        self.scaler = torch.amp.GradScaler(device.type, enabled=autocast == torch.float16)
        self.precision = str(autocast or torch.float32).removeprefix("torch.")
        self.diverged = False

    def any_process(self, wish: bool) -> bool:
        """Whether any process has the wish, so that all act on it at the same update."""
        return bool(self._over_processes(torch.tensor(float(wish), device=self._device))) if self._parallel else wish

    def _over_processes(self, values: Tensor) -> Tensor:
        if self._parallel:
            distributed.all_reduce(values)
        return values

    def _totals(self, batches: list[Batch]) -> Tensor:
        mine = sum(map(losses.totals, batches), torch.zeros(len(losses.NAMES)))
        return self._over_processes(mine.to(self._device))

    def update(self, batches: list[Batch], rate: float, stand_in: Batch | None = None) -> Tensor:
        """Learn from ``batches`` and return the mean losses over all processes.

        A process that has no batch runs ``stand_in`` with no weight, because all must join the gradient exchange.
        """
        self._objective.train()
        totals = self._totals(batches)
        # DistributedDataParallel takes the mean over processes, and the sum is wanted.
        scale = self._weights / totals * (self._world if batches else 0)
        sums = torch.zeros_like(totals)
        passes = batches or ([stand_in] if stand_in else [])
        for number, batch in enumerate(passes, 1):
            waits = self._parallel.no_sync() if self._parallel and number < len(passes) else contextlib.nullcontext()
            with waits:
                values = (self._parallel or self._objective)(batch.to(self._device))
                self.scaler.scale((values * scale).sum()).backward()
            sums += values.detach() * bool(batches)

        for optimizer in self.optimizers:
            self.scaler.unscale_(optimizer)
        # Clipping spreads one bad gradient to all, unknown to the scaler, which checks each optimiser's own.
        finite = bool(nn.utils.clip_grad_norm_(self._objective.parameters(), self._config.clip).isfinite())
        for optimizer in self.optimizers:
            for group in optimizer.param_groups:
                group["lr"] = rate
            if finite:
                self.scaler.step(optimizer)
            optimizer.zero_grad()
        self.scaler.update()
        means = self._over_processes(sums) / totals
        if self.scaler.is_enabled():  # it skips an update now and then, to find its scale
            self.diverged = not finite and self.scaler.get_scale() < _LEAST_SCALE
        else:
            self.diverged = not (finite and means.isfinite().all())
        return means

    @torch.no_grad()
    def evaluate(self, batches: list[Batch]) -> Tensor:
        """The sums of the losses and their denominators, over all processes, as two rows."""
        self._objective.eval()
        totals = self._totals(batches)
        sums = sum((self._objective(batch.to(self._device)) for batch in batches), torch.zeros_like(totals))
        return torch.stack([self._over_processes(sums), totals])
