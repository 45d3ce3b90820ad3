#!lua flags=allow-oom
-- Removes ECGs from wherever they wait or are kept. `args.entries` are their places in the stream of results.
local groups = destinations()
for _, entry in ipairs(args.entries) do
  for _, group in ipairs(groups) do redis.call('XACK', RESULTS, group.name, entry) end
  redis.call('XDEL', RESULTS, entry)
end
for _, id in ipairs(args.letters) do drop_dead_letter(id) end
for _, ecg_id in ipairs(args.unscored) do
  drop_evidence(ecg_id)
  redis.call('HDEL', key('archive', 'traces'), ecg_id)
  redis.call('HDEL', key('result', ecg_id), 'withdrawn')
end
for _, ecg_id in ipairs(args.ecg_ids) do
  for _, group in ipairs(groups) do redis.call('ZREM', key('parked', 'unheard', group.name), ecg_id) end
  local queue, entry = unpack(redis.call('HMGET', key('job', ecg_id), 'queue', 'entry'))
  if queue then retire_entry(queue, entry) end
  drop_evidence(ecg_id)
  redis.call('DEL', key('job', ecg_id), key('result', ecg_id))
  redis.call('HDEL', key('archive', 'owed'), ecg_id)
  redis.call('HDEL', key('archive', 'traces'), ecg_id)
  for _, name in ipairs(args.indexes) do redis.call('ZREM', key('index', name), ecg_id) end
end
