//! HTTP API, live page and HTML report.
