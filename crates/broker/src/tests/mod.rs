mod bundles;
mod dead_queue;
mod events;
mod outages;
mod patterns;
mod queues;
mod rig;
mod settings;
