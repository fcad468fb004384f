//! The integration tests, in one binary because linking is slow.

mod anytime;
mod audits;
mod command_line;
mod compatibility;
mod correction;
mod daemon;
mod deployment;
mod documentation;
mod doubts;
mod durability;
mod edge_cases;
mod equivalence;
mod expressions;
mod files;
mod forecasts;
mod guards;
mod inbox;
mod layers;
mod log;
mod mutations;
mod real_data;
mod scores;
mod shards;
mod statistics;
mod support;
mod verdicts;
