"""Throwaway PostgreSQL clusters, and short ways to talk to them."""

from tests.support.harness.cluster import Cluster
from tests.support.harness.database import Database
from tests.support.harness.session import Report, Session, refused
from tests.support.harness.stage import ROOT, Stage

__all__ = ["ROOT", "Cluster", "Database", "Report", "Session", "Stage", "refused"]
