#!lua flags=allow-oom
-- Applies the retention to everything that does not expire by itself.
local policy = args.policy
trim_evidence(policy.evidence_bytes, policy.evidence_s)
local expired = redis.call('ZRANGEBYSCORE', key('dead', 'all'), '-inf', now - policy.dead_letter_s, 'LIMIT', 0, BATCH)
for _, id in ipairs(expired) do drop_dead_letter(id) end
redis.call('ZREMRANGEBYSCORE', key('carts'), '-inf', now - policy.result_s)
redis.call('XTRIM', key('audit'), 'MINID', stream_id(now - policy.audit_s))

local function forget_departed(stream, group)
  for _, fields in ipairs(redis.call('XINFO', 'CONSUMERS', stream, group)) do
    local consumer = as_table(fields)
    if consumer.pending == 0 and not is_alive(consumer.name) then
      redis.call('XGROUP', 'DELCONSUMER', stream, group, consumer.name)
    end
  end
end

for _, queue in ipairs(QUEUES) do forget_departed(open_queue(queue), WORKERS) end
local groups = destinations()
for _, group in ipairs(groups) do
  forget_departed(RESULTS, group.name)
  redis.call('ZREMRANGEBYSCORE', key('parked', 'unheard', group.name), '-inf', now - policy.result_s)
  local owed = key('parked', 'owed', group.name)
  for _, ecg_id in ipairs(redis.call('ZRANGE', owed, 0, BATCH)) do
    -- Only an erasure takes away a result that is owed.
    if redis.call('EXISTS', key('result', ecg_id)) == 0 then redis.call('ZREM', owed, ecg_id) end
  end
  if redis.call('EXISTS', owed) == 0 then redis.call('HDEL', key('destination', group.name), 'parked_error') end
end
-- With no destination at all, results wait for the first one only as long as they are kept anyway.
if #groups == 0 then redis.call('XTRIM', RESULTS, 'MINID', stream_id(now - policy.result_s)) end
