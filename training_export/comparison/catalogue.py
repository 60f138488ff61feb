"""Every method by name. A method's libraries are imported only when it is asked for."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from training_export.comparison.method import Method

OURS = "ours"


@dataclass(frozen=True, slots=True)
class Entry:
    title: str
    module: str
    class_name: str
    arguments: tuple[object, ...] = ()


def _ablation(title: str, *groups: str) -> Entry:
    return Entry(f"XGBoost, {title}", "boosted_trees", "BoostedTrees", (groups,))


METHODS = {
    "last-value": Entry("Last value", "last_value", "LastValue"),
    "ar2": Entry("Nightscout's AR2", "ar2", "Ar2"),
    "arima": Entry("ARIMA", "arima", "Arima"),
    "ridge": Entry("Ridge", "ridge", "RidgeRegression"),
    "rnn-5": Entry("Plain RNN, 5 units", "small_lstm", "SmallRecurrent", ("rnn",)),
    "lstm-5": Entry("LSTM, 5 units", "small_lstm", "SmallRecurrent", ("lstm",)),
    "epm": Entry("EPM filter alone", "epm_svr", "PhysiologicalFilter"),
    "epm-svr": Entry("EPM-SVR", "epm_svr", "EpmSvr"),
    "forest": Entry("Random forest", "forest", "Forest"),
    "xgboost": Entry("XGBoost", "boosted_trees", "BoostedTrees"),
    "xgboost-personal": Entry("XGBoost, per person", "boosted_trees", "PersonalTrees"),
    "ms-lstm": Entry("MS-LSTM", "ms_lstm", "MsLstm"),
    OURS: Entry("Ours", "ours", "Ours"),
    "only-glucose": _ablation("glucose alone", "glucose"),
    "glucose-reports": _ablation("glucose, meals and exercise", "glucose", "reports"),
    "no-wristband": _ablation("all but the wristband", "glucose", "clock", "insulin", "reports"),
    "no-glucose": _ablation("all but glucose", "clock", "insulin", "reports", "wristband"),
    "loss-squared": Entry("LSTM, squared loss", "loss_lstm", "LossLstm", ("squared",)),
    "loss-absolute": Entry("LSTM, absolute loss", "loss_lstm", "LossLstm", ("absolute",)),
    "loss-epsilon": Entry("LSTM, epsilon-insensitive loss", "loss_lstm", "LossLstm", ("epsilon",)),
}
#: Names for several methods at once.
STUDIES = {
    "ablation": ("xgboost", "only-glucose", "glucose-reports", "no-wristband", "no-glucose"),
    "losses": ("loss-squared", "loss-absolute", "loss-epsilon"),
}


def build(name: str, model: Path | None = None) -> "Method":
    """`model` is the file that "ours" runs, if not the shipped one."""
    entry = METHODS[name]
    kind = getattr(import_module(f"{__package__}.{entry.module}"), entry.class_name)
    method: Method = kind(model) if name == OURS else kind(*entry.arguments)
    return method
