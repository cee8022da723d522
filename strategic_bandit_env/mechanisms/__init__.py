"""The mechanisms: who is pulled, and who is paid what."""

from .s_se import SSE
from .s_se_capped import SSECapped
from .s_se_critical import SSECritical

__all__ = ["SSE", "SSECapped", "SSECritical"]
