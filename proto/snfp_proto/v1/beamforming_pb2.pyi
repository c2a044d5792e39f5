from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Array(_message.Message):
    __slots__ = ("dtype", "shape", "data", "order")
    DTYPE_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    ORDER_FIELD_NUMBER: _ClassVar[int]
    dtype: str
    shape: _containers.RepeatedScalarFieldContainer[int]
    data: bytes
    order: str
    def __init__(self, dtype: _Optional[str] = ..., shape: _Optional[_Iterable[int]] = ..., data: _Optional[bytes] = ..., order: _Optional[str] = ...) -> None: ...

class Numbers(_message.Message):
    __slots__ = ("values", "shape")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    shape: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, values: _Optional[_Iterable[float]] = ..., shape: _Optional[_Iterable[int]] = ...) -> None: ...

class SolveRequest(_message.Message):
    __slots__ = ("csi", "csi_msgpack", "serving", "power", "noise", "weights", "initial", "streams", "method", "rank", "target_ratio", "eigensolver", "acceleration", "start", "session", "max_iterations", "tolerance", "time_limit_ms", "certificate", "decouple_streams", "restarts", "subband", "csi_error", "antenna_power", "user_streams", "axes", "conjugate", "serving_rule", "objective", "min_rates", "snr_gap", "max_stream_rate")
    CSI_FIELD_NUMBER: _ClassVar[int]
    CSI_MSGPACK_FIELD_NUMBER: _ClassVar[int]
    SERVING_FIELD_NUMBER: _ClassVar[int]
    POWER_FIELD_NUMBER: _ClassVar[int]
    NOISE_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    INITIAL_FIELD_NUMBER: _ClassVar[int]
    STREAMS_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    RANK_FIELD_NUMBER: _ClassVar[int]
    TARGET_RATIO_FIELD_NUMBER: _ClassVar[int]
    EIGENSOLVER_FIELD_NUMBER: _ClassVar[int]
    ACCELERATION_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    SESSION_FIELD_NUMBER: _ClassVar[int]
    MAX_ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    TIME_LIMIT_MS_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    DECOUPLE_STREAMS_FIELD_NUMBER: _ClassVar[int]
    RESTARTS_FIELD_NUMBER: _ClassVar[int]
    SUBBAND_FIELD_NUMBER: _ClassVar[int]
    CSI_ERROR_FIELD_NUMBER: _ClassVar[int]
    ANTENNA_POWER_FIELD_NUMBER: _ClassVar[int]
    USER_STREAMS_FIELD_NUMBER: _ClassVar[int]
    AXES_FIELD_NUMBER: _ClassVar[int]
    CONJUGATE_FIELD_NUMBER: _ClassVar[int]
    SERVING_RULE_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    MIN_RATES_FIELD_NUMBER: _ClassVar[int]
    SNR_GAP_FIELD_NUMBER: _ClassVar[int]
    MAX_STREAM_RATE_FIELD_NUMBER: _ClassVar[int]
    csi: Array
    csi_msgpack: bytes
    serving: Numbers
    power: Numbers
    noise: Numbers
    weights: Numbers
    initial: Array
    streams: int
    method: str
    rank: int
    target_ratio: float
    eigensolver: str
    acceleration: str
    start: str
    session: str
    max_iterations: int
    tolerance: float
    time_limit_ms: float
    certificate: str
    decouple_streams: bool
    restarts: int
    subband: int
    csi_error: Numbers
    antenna_power: Numbers
    user_streams: Numbers
    axes: str
    conjugate: bool
    serving_rule: str
    objective: str
    min_rates: Numbers
    snr_gap: float
    max_stream_rate: float
    def __init__(self, csi: _Optional[_Union[Array, _Mapping]] = ..., csi_msgpack: _Optional[bytes] = ..., serving: _Optional[_Union[Numbers, _Mapping]] = ..., power: _Optional[_Union[Numbers, _Mapping]] = ..., noise: _Optional[_Union[Numbers, _Mapping]] = ..., weights: _Optional[_Union[Numbers, _Mapping]] = ..., initial: _Optional[_Union[Array, _Mapping]] = ..., streams: _Optional[int] = ..., method: _Optional[str] = ..., rank: _Optional[int] = ..., target_ratio: _Optional[float] = ..., eigensolver: _Optional[str] = ..., acceleration: _Optional[str] = ..., start: _Optional[str] = ..., session: _Optional[str] = ..., max_iterations: _Optional[int] = ..., tolerance: _Optional[float] = ..., time_limit_ms: _Optional[float] = ..., certificate: _Optional[str] = ..., decouple_streams: _Optional[bool] = ..., restarts: _Optional[int] = ..., subband: _Optional[int] = ..., csi_error: _Optional[_Union[Numbers, _Mapping]] = ..., antenna_power: _Optional[_Union[Numbers, _Mapping]] = ..., user_streams: _Optional[_Union[Numbers, _Mapping]] = ..., axes: _Optional[str] = ..., conjugate: _Optional[bool] = ..., serving_rule: _Optional[str] = ..., objective: _Optional[str] = ..., min_rates: _Optional[_Union[Numbers, _Mapping]] = ..., snr_gap: _Optional[float] = ..., max_stream_rate: _Optional[float] = ...) -> None: ...

class SolveReply(_message.Message):
    __slots__ = ("beamformers", "batched", "wsr", "rates", "power_used", "wsr_history", "time_history_ms", "iterations", "stop", "ranks", "warm_start", "certificate", "sinr", "timing", "warnings", "error", "serving", "objective_value", "feasible", "objective_bound", "effective_weights")
    BEAMFORMERS_FIELD_NUMBER: _ClassVar[int]
    BATCHED_FIELD_NUMBER: _ClassVar[int]
    WSR_FIELD_NUMBER: _ClassVar[int]
    RATES_FIELD_NUMBER: _ClassVar[int]
    POWER_USED_FIELD_NUMBER: _ClassVar[int]
    WSR_HISTORY_FIELD_NUMBER: _ClassVar[int]
    TIME_HISTORY_MS_FIELD_NUMBER: _ClassVar[int]
    ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    STOP_FIELD_NUMBER: _ClassVar[int]
    RANKS_FIELD_NUMBER: _ClassVar[int]
    WARM_START_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    SINR_FIELD_NUMBER: _ClassVar[int]
    TIMING_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    SERVING_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_VALUE_FIELD_NUMBER: _ClassVar[int]
    FEASIBLE_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_BOUND_FIELD_NUMBER: _ClassVar[int]
    EFFECTIVE_WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    beamformers: Array
    batched: bool
    wsr: _containers.RepeatedScalarFieldContainer[float]
    rates: _containers.RepeatedScalarFieldContainer[float]
    power_used: _containers.RepeatedScalarFieldContainer[float]
    wsr_history: _containers.RepeatedCompositeFieldContainer[History]
    time_history_ms: _containers.RepeatedCompositeFieldContainer[History]
    iterations: _containers.RepeatedScalarFieldContainer[int]
    stop: _containers.RepeatedScalarFieldContainer[str]
    ranks: _containers.RepeatedScalarFieldContainer[int]
    warm_start: _containers.RepeatedScalarFieldContainer[bool]
    certificate: Certificate
    sinr: _containers.RepeatedScalarFieldContainer[float]
    timing: Timing
    warnings: _containers.RepeatedScalarFieldContainer[str]
    error: Error
    serving: _containers.RepeatedScalarFieldContainer[int]
    objective_value: _containers.RepeatedScalarFieldContainer[float]
    feasible: _containers.RepeatedScalarFieldContainer[bool]
    objective_bound: _containers.RepeatedScalarFieldContainer[float]
    effective_weights: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, beamformers: _Optional[_Union[Array, _Mapping]] = ..., batched: _Optional[bool] = ..., wsr: _Optional[_Iterable[float]] = ..., rates: _Optional[_Iterable[float]] = ..., power_used: _Optional[_Iterable[float]] = ..., wsr_history: _Optional[_Iterable[_Union[History, _Mapping]]] = ..., time_history_ms: _Optional[_Iterable[_Union[History, _Mapping]]] = ..., iterations: _Optional[_Iterable[int]] = ..., stop: _Optional[_Iterable[str]] = ..., ranks: _Optional[_Iterable[int]] = ..., warm_start: _Optional[_Iterable[bool]] = ..., certificate: _Optional[_Union[Certificate, _Mapping]] = ..., sinr: _Optional[_Iterable[float]] = ..., timing: _Optional[_Union[Timing, _Mapping]] = ..., warnings: _Optional[_Iterable[str]] = ..., error: _Optional[_Union[Error, _Mapping]] = ..., serving: _Optional[_Iterable[int]] = ..., objective_value: _Optional[_Iterable[float]] = ..., feasible: _Optional[_Iterable[bool]] = ..., objective_bound: _Optional[_Iterable[float]] = ..., effective_weights: _Optional[_Iterable[float]] = ...) -> None: ...

class History(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, values: _Optional[_Iterable[float]] = ...) -> None: ...

class Certificate(_message.Message):
    __slots__ = ("gain", "actual_gain", "gap", "ratio_bound", "wmmse_gain", "ratio", "theorem_bound")
    GAIN_FIELD_NUMBER: _ClassVar[int]
    ACTUAL_GAIN_FIELD_NUMBER: _ClassVar[int]
    GAP_FIELD_NUMBER: _ClassVar[int]
    RATIO_BOUND_FIELD_NUMBER: _ClassVar[int]
    WMMSE_GAIN_FIELD_NUMBER: _ClassVar[int]
    RATIO_FIELD_NUMBER: _ClassVar[int]
    THEOREM_BOUND_FIELD_NUMBER: _ClassVar[int]
    gain: _containers.RepeatedScalarFieldContainer[float]
    actual_gain: _containers.RepeatedScalarFieldContainer[float]
    gap: _containers.RepeatedScalarFieldContainer[float]
    ratio_bound: _containers.RepeatedScalarFieldContainer[float]
    wmmse_gain: _containers.RepeatedScalarFieldContainer[float]
    ratio: _containers.RepeatedScalarFieldContainer[float]
    theorem_bound: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, gain: _Optional[_Iterable[float]] = ..., actual_gain: _Optional[_Iterable[float]] = ..., gap: _Optional[_Iterable[float]] = ..., ratio_bound: _Optional[_Iterable[float]] = ..., wmmse_gain: _Optional[_Iterable[float]] = ..., ratio: _Optional[_Iterable[float]] = ..., theorem_bound: _Optional[_Iterable[float]] = ...) -> None: ...

class Timing(_message.Message):
    __slots__ = ("solve_ms", "queue_ms", "decode_ms", "total_ms")
    SOLVE_MS_FIELD_NUMBER: _ClassVar[int]
    QUEUE_MS_FIELD_NUMBER: _ClassVar[int]
    DECODE_MS_FIELD_NUMBER: _ClassVar[int]
    TOTAL_MS_FIELD_NUMBER: _ClassVar[int]
    solve_ms: float
    queue_ms: float
    decode_ms: float
    total_ms: float
    def __init__(self, solve_ms: _Optional[float] = ..., queue_ms: _Optional[float] = ..., decode_ms: _Optional[float] = ..., total_ms: _Optional[float] = ...) -> None: ...

class Error(_message.Message):
    __slots__ = ("code", "detail")
    CODE_FIELD_NUMBER: _ClassVar[int]
    DETAIL_FIELD_NUMBER: _ClassVar[int]
    code: int
    detail: str
    def __init__(self, code: _Optional[int] = ..., detail: _Optional[str] = ...) -> None: ...

class RankRequest(_message.Message):
    __slots__ = ("tx", "total_streams", "loss", "failure_probability")
    TX_FIELD_NUMBER: _ClassVar[int]
    TOTAL_STREAMS_FIELD_NUMBER: _ClassVar[int]
    LOSS_FIELD_NUMBER: _ClassVar[int]
    FAILURE_PROBABILITY_FIELD_NUMBER: _ClassVar[int]
    tx: int
    total_streams: int
    loss: float
    failure_probability: float
    def __init__(self, tx: _Optional[int] = ..., total_streams: _Optional[int] = ..., loss: _Optional[float] = ..., failure_probability: _Optional[float] = ...) -> None: ...

class RankReply(_message.Message):
    __slots__ = ("applies", "rank_fraction", "rank", "note", "finite")
    APPLIES_FIELD_NUMBER: _ClassVar[int]
    RANK_FRACTION_FIELD_NUMBER: _ClassVar[int]
    RANK_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    FINITE_FIELD_NUMBER: _ClassVar[int]
    applies: bool
    rank_fraction: float
    rank: int
    note: str
    finite: FiniteRank
    def __init__(self, applies: _Optional[bool] = ..., rank_fraction: _Optional[float] = ..., rank: _Optional[int] = ..., note: _Optional[str] = ..., finite: _Optional[_Union[FiniteRank, _Mapping]] = ...) -> None: ...

class FiniteRank(_message.Message):
    __slots__ = ("rank", "probability", "confidence_low", "confidence_high", "samples")
    RANK_FIELD_NUMBER: _ClassVar[int]
    PROBABILITY_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_LOW_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_HIGH_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    rank: int
    probability: float
    confidence_low: float
    confidence_high: float
    samples: int
    def __init__(self, rank: _Optional[int] = ..., probability: _Optional[float] = ..., confidence_low: _Optional[float] = ..., confidence_high: _Optional[float] = ..., samples: _Optional[int] = ...) -> None: ...

class DropSessionRequest(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: str
    def __init__(self, session: _Optional[str] = ...) -> None: ...

class DropSessionReply(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class InfoRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class InfoReply(_message.Message):
    __slots__ = ("version", "methods", "workers", "limits", "sessions", "fields")
    class LimitsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    VERSION_FIELD_NUMBER: _ClassVar[int]
    METHODS_FIELD_NUMBER: _ClassVar[int]
    WORKERS_FIELD_NUMBER: _ClassVar[int]
    LIMITS_FIELD_NUMBER: _ClassVar[int]
    SESSIONS_FIELD_NUMBER: _ClassVar[int]
    FIELDS_FIELD_NUMBER: _ClassVar[int]
    version: str
    methods: _containers.RepeatedScalarFieldContainer[str]
    workers: int
    limits: _containers.ScalarMap[str, int]
    sessions: str
    fields: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, version: _Optional[str] = ..., methods: _Optional[_Iterable[str]] = ..., workers: _Optional[int] = ..., limits: _Optional[_Mapping[str, int]] = ..., sessions: _Optional[str] = ..., fields: _Optional[_Iterable[str]] = ...) -> None: ...
